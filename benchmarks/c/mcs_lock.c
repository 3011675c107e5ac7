// expect: safe
// The queue lock of Mellor-Crummey and Scott, with each node on its thread's stack, used for ever.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

#ifndef THREADS
#define THREADS 3
#endif

struct node {
  _Atomic(struct node *) next;
  atomic_bool is_waiting;
};
_Atomic(struct node *) tail;
int inside;

void lock(struct node *node) {
  atomic_store_explicit(&node->next, 0, memory_order_relaxed);
  atomic_store_explicit(&node->is_waiting, 1, memory_order_relaxed);
  struct node *before = atomic_exchange(&tail, node);
  if (!before) return;
  atomic_store_explicit(&before->next, node, memory_order_release);
  while (atomic_load(&node->is_waiting)) {}
}

void unlock(struct node *node) {
  struct node *next = atomic_load(&node->next), *last = node;
  if (!next && atomic_compare_exchange_strong(&tail, &last, 0)) return;
  while (!next) next = atomic_load(&node->next);
  atomic_store_explicit(&next->is_waiting, 0, memory_order_release);
}

void *run(void *unused) {
  for (;;) {
    struct node node;
    lock(&node);
    assert(!inside);
    inside = 1;
    inside = 0;
    unlock(&node);
  }
}

int main(void) {
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], 0, run, 0);
}
