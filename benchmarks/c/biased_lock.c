// expect: safe
// A lock that its owner takes with one store, and any number of guests in turn.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

struct { atomic_bool owner_wants, guest_wants; } lock;
int inside;

void critical_section(void) {
  assert(!inside);
  inside = 1;
  inside = 0;
}

void *owner(void *unused) {
  for (;;) {
    atomic_store(&lock.owner_wants, 1);
    if (!atomic_load(&lock.guest_wants)) critical_section();
    atomic_store_explicit(&lock.owner_wants, 0, memory_order_release);
  }
}

void *guest(void *unused) {
  for (;;) {
    while (atomic_exchange(&lock.guest_wants, 1)) {}
    while (atomic_load(&lock.owner_wants)) {}
    critical_section();
    atomic_store_explicit(&lock.guest_wants, 0, memory_order_release);
  }
}

int main(void) {
  pthread_t thread;
  pthread_create(&thread, 0, owner, 0);
  for (;;) pthread_create(&thread, 0, guest, 0);
}
