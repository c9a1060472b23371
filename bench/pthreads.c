/* The pthreads side of `inuk bench threads`. Prints one JSON object per line; every figure is the
 * median of BATCHES timed batches. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { BATCHES = 9 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static int turn, rounds;

static void* nothing(void* argument) { return argument; }

static void spawn(void) {
  for (int i = 0; i < rounds; i++) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, nothing, NULL) != 0) exit(1);
    pthread_join(thread, NULL);
  }
}

static void lock(void) {
  for (int i = 0; i < rounds; i++) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
  }
}

static void* takeTurns(void* side) {
  int mine = side != NULL;
  for (int i = 0; i < rounds / 2; i++) {
    pthread_mutex_lock(&mutex);
    while (turn != mine) pthread_cond_wait(&changed, &mutex);
    turn = !mine;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
  }
  return NULL;
}

static void handOver(void) {
  pthread_t thread;
  if (pthread_create(&thread, NULL, takeTurns, &thread) != 0) exit(1);
  takeTurns(NULL);
  pthread_join(thread, NULL);
}

static double micros(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static int ascending(const void* a, const void* b) {
  double x = *(const double*)a, y = *(const double*)b;
  return (x > y) - (x < y);
}

static void measure(const char* name, void (*batch)(void), int operations) {
  double times[BATCHES];
  rounds = operations;
  batch();
  for (int i = 0; i < BATCHES; i++) {
    double start = micros();
    batch();
    times[i] = (micros() - start) / operations;
  }
  qsort(times, BATCHES, sizeof *times, ascending);
  printf("{\"test\":\"%s\",\"us\":%.5f,\"spread\":%.3f}\n", name, times[4],
         (times[6] - times[2]) / times[4]);
}

int main(void) {
  /* First, because glibc's locks skip their atomics in a process that has never had a thread. */
  measure("spawn", spawn, 500);
  measure("lock", lock, 1000000);
  measure("hand-over", handOver, 4000);
}
