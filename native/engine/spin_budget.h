#pragma once

#include <algorithm>
#include <bit>

#include "base/system.h"

namespace inuk {

/**
 * Decides how long a receive may spin within its own call.
 *
 * That spin is free if the program waits for the receive next, and wasted if the program posts the
 * receive and goes on to send or compute. What the thread does after a spin that found nothing
 * tells the two apart, for each port or group.
 */
class SpinBudget {
 public:
  /** Returns how many nanoseconds a receive may spin for a frame with this key. */
  uint64_t grant(double key) {
    noteOtherWork();
    current_ = &histories_[std::bit_cast<uint64_t>(key) * kHashFactor >> (64 - kSlotBits)];
    if (current_->skipsLeft == 0) return current_->spinNs;
    current_->skipsLeft--;
    return 0;
  }

  /** Call when the spin that `grant` allowed has found nothing. */
  void noteMiss(uint64_t nowNs) {
    missed_ = current_;
    missedAtNs_ = nowNs;
  }

  /** Call when the thread sends, or starts another receive: a spin that just missed was wasted. */
  void noteOtherWork() {
    if (!missed_) return;
    History& history = *std::exchange(missed_, nullptr);
    history.spinNs = kMinSpinNs;
    history.skipsLeft = history.nextSkips;
    history.nextSkips = std::min(2 * history.nextSkips, kMaxSkips);
  }

  /**
   * Call when the thread waits for frames on the general path: a spin that just missed was too
   * short.
   */
  void noteWait() {
    if (!missed_) return;
    if (nowNs() - missedAtNs_ > kPromptNs) return noteOtherWork();
    History& history = *std::exchange(missed_, nullptr);
    history.spinNs = std::min(2 * history.spinNs, kMaxSpinNs);
    history.nextSkips = 1;
  }

 private:
  /** The minimum covers a round trip over loopback TCP, and the maximum what a sleep would cost. */
  static constexpr uint32_t kMinSpinNs = 20'000, kMaxSpinNs = 160'000;
  /** Code that V8 has not compiled takes up to this long from a receive's call to its wait. */
  static constexpr uint64_t kPromptNs = 100'000;
  /** A program that always posts ahead wastes one shortest spin in this many receives. */
  static constexpr uint32_t kMaxSkips = 1024;
  static constexpr unsigned kSlotBits = 6;
  static constexpr uint64_t kHashFactor = 0x9e3779b97f4a7c15;

  struct History {
    uint32_t spinNs = kMinSpinNs;
    uint32_t skipsLeft = 0;
    uint32_t nextSkips = 1;
  };

  History histories_[1 << kSlotBits];
  History* current_ = nullptr;
  History* missed_ = nullptr;
  uint64_t missedAtNs_ = 0;
};

}  // namespace inuk
