#pragma once

#include <algorithm>

#include "base/system.h"

namespace inuk {

/**
 * Learns how soon after a send the next frame tends to come, so that a thread does not look
 * earlier.
 *
 * A look takes the cache line of the next record from its writer, who must then win it back before
 * the reader can fetch it again: two trips between cores where one would do. Sparing one takes a
 * quarter off a small message's latency.
 */
class Pacer {
 public:
  void wait() {
    if (++waits_ % kWaitsPerProbe == 0) return;
    for (unsigned i = 0; i < delay_ / kParts; i++) cpuRelax();
  }

  /** After each `wait`: how many more looks it took than the first. */
  void found(unsigned looks) {
    if (waits_ % kWaitsPerProbe == 0) {
      if (3 * looks * kParts < delay_) delay_ = 0, resting_ = kRest;
    } else if (resting_ > 0) {
      resting_--;
    } else if (looks == 0) {
      delay_ -= delay_ > 0;
    } else {
      // After a long wait, one trip more or less is nothing.
      delay_ = looks > kLongWait ? delay_ / 2 : std::min(delay_ + kMiss, kMaxDelay * kParts);
    }
  }

 private:
  /** The delay counts these parts of a pause. It settles where one look in three is too early. */
  static constexpr unsigned kParts = 4, kMiss = 2;
  /** In pauses of the processor, each 10 to 40 ns. */
  static constexpr unsigned kMaxDelay = 64, kLongWait = 100;
  /**
   * Two threads that send at once drive each other's delays up. A look with no delay shows that, by
   * finding its frame far too soon, and there is then none for a while.
   */
  static constexpr unsigned kWaitsPerProbe = 32, kRest = 1024;

  unsigned delay_ = 0;
  unsigned waits_ = 0;
  unsigned resting_ = 0;
};

}  // namespace inuk
