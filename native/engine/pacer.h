#pragma once

#include <algorithm>

#include "base/system.h"

namespace inuk {

/**
 * Learns how soon after a send the next frame tends to come, so that a thread does not poll its
 * inbox earlier.
 *
 * An early poll takes the cache line of the next record from its writer, which must then get it
 * back before the reader can fetch it again: two trips between cores where one would do. Saving
 * that trip takes a quarter off a small message's latency.
 */
class Pacer {
 public:
  void wait() {
    if (++waits_ % kWaitsPerProbe == 0) return;
    for (unsigned i = 0; i < delay_ / kParts; i++) cpuRelax();
  }

  /** Call after each `wait`, with the number of polls that were needed after the first. */
  void found(unsigned looks) {
    if (waits_ % kWaitsPerProbe == 0) {
      if (3 * looks * kParts < delay_) delay_ = 0, resting_ = kRest;
    } else if (resting_ > 0) {
      resting_--;
    } else if (looks == 0) {
      delay_ -= delay_ > 0;
    } else {
      // After a long wait one more trip of the cache line does not matter, so the delay is halved.
      delay_ = looks > kLongWait ? delay_ / 2 : std::min(delay_ + kMiss, kMaxDelay * kParts);
    }
  }

 private:
  /**
   * `delay_` counts in units of 1/kParts of a pause instruction. A poll that is too early adds
   * kMiss and a successful one subtracts 1, so it settles where one poll in three is too early.
   */
  static constexpr unsigned kParts = 4, kMiss = 2;
  /** Both count pause instructions, each of which takes 10 to 40 ns. */
  static constexpr unsigned kMaxDelay = 64, kLongWait = 100;
  /**
   * Two threads that send at once drive each other's delays up. To detect that, one wait in
   * kWaitsPerProbe has no delay. If its frame comes far sooner than the delay would have ended, the
   * delay stays 0 for the next kRest waits.
   */
  static constexpr unsigned kWaitsPerProbe = 32, kRest = 1024;

  unsigned delay_ = 0;
  unsigned waits_ = 0;
  unsigned resting_ = 0;
};

}  // namespace inuk
