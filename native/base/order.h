#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <thread>

namespace inuk {

/**
 * Records which thread last used a lock or a part of a window, and at what logical time. It is
 * stored beside that object, and only recorded and replayed runs touch it. src/engine/order.ts has
 * the same layout.
 */
struct Order {
  struct Use {
    double thread;
    double time;
  };

  /** Performs `action` as the object's next use, and returns the previous use. */
  template <class Action>
  Use use(Use by, Action action) {
    // `gate` is a spin lock that guards `last` and the object. It is sequentially consistent, as
    // JavaScript's Atomics on it are.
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
  /** Used by JavaScript in a replay, where threads wait to use the object in the recorded order. */
  int32_t waiting[3];
  Use last;
};
static_assert(sizeof(Order) == 32);

}  // namespace inuk
