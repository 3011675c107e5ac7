// expect: unsafe
// Each thread raises its flag, and enters unless the other's is up.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

atomic_int flag[2], inside;

void *enter(void *argument) {
  long me = (long)argument;
  atomic_store_explicit(&flag[me], 1, memory_order_release);
  if (!atomic_load(&flag[1 - me])) assert(inside++ == 0);
  return 0;
}

int main(void) {
  pthread_t threads[2];
  for (long i = 0; i < 2; i++) pthread_create(&threads[i], 0, enter, (void *)i);
}
