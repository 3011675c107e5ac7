// expect: safe
// A mutex on a futex, for any number of threads. It has no hang either, which `--check-hangs` proves.
#include <assert.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FREE, HELD, CONTENDED };
atomic_int word;
int inside;

void lock(void) {
  int seen = FREE;
  if (atomic_compare_exchange_strong(&word, &seen, HELD)) return;
  while (atomic_exchange(&word, CONTENDED) != FREE) syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, CONTENDED, 0);
}

void unlock(void) {
  if (atomic_exchange(&word, FREE) == CONTENDED) syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 1);
}

void *run(void *unused) {
  lock();
  assert(!inside);
  inside = 1;
  inside = 0;
  unlock();
  return 0;
}

int main(void) {
  for (pthread_t thread;;) pthread_create(&thread, 0, run, 0);
}
