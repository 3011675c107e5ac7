// expect: unsafe
// Treiber's stack, with a `pop` that frees a node which another `pop` may be looking at.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct node {
  int value;
  struct node *next;
};
_Atomic(struct node *) top;

void push(int value) {
  struct node *node = malloc(sizeof *node);
  node->value = value;
  node->next = atomic_load(&top);
  while (!atomic_compare_exchange_weak(&top, &node->next, node)) {}
}

int pop(void) {
  struct node *node = atomic_load(&top);
  while (!atomic_compare_exchange_weak(&top, &node, node->next)) {}
  int value = node->value;
  free(node);
  return value;
}

void *run(void *unused) {
  push(42);
  assert(pop() == 42);
  return 0;
}

int main(void) {
  pthread_t threads[2];
  for (int i = 0; i < 2; i++) pthread_create(&threads[i], 0, run, 0);
}
