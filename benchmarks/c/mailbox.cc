// expect: safe
// A mailbox of one slot, with std::mutex and std::condition_variable.
#include <cassert>
#include <condition_variable>
#include <mutex>
#include <thread>

class Mailbox {
  std::mutex mutex;
  std::condition_variable changed;
  bool is_full = false;
  int letter = 0;

 public:
  void put(int value) {
    std::unique_lock<std::mutex> held(mutex);
    changed.wait(held, [this] { return !is_full; });
    letter = value;
    is_full = true;
    changed.notify_one();
  }

  int take() {
    std::unique_lock<std::mutex> held(mutex);
    changed.wait(held, [this] { return is_full; });
    is_full = false;
    changed.notify_one();
    return letter;
  }
};

int main() {
  Mailbox mailbox;
  std::thread sender([&] {
    for (int i = 1; i <= 3; i++) mailbox.put(i);
  });
  for (int i = 1; i <= 3; i++) assert(mailbox.take() == i);
  sender.join();
}
