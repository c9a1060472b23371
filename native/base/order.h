#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <thread>

namespace inuk {

/**
 * Lies beside a lock or a part of a window, and says who used it last and at what logical time.
 * Only recorded and replayed runs touch it. src/engine/order.ts has the same layout.
 */
struct Order {
  struct Use {
    double thread;
    double time;
  };

  /** Performs `action` as the next use, and returns the one before. */
  template <class Action>
  Use use(Use by, Action action) {
    // Sequentially consistent, as JavaScript's Atomics on it are. It guards `last` and the object.
    while (gate.exchange(1) != 0) std::this_thread::yield();
    struct Opener {
      std::atomic<int32_t>& gate;
      ~Opener() { gate.store(0); }
    } opener{gate};
    Use before = last;
    action();
    last = {by.thread, std::max(by.time, before.time) + 1};
    return before;
  }

  std::atomic<int32_t> gate;
  /** For the threads of a replay, which wait for their turns. */
  int32_t waiting[3];
  Use last;
};
static_assert(sizeof(Order) == 32);

}  // namespace inuk
