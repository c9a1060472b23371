#pragma once

#include <sys/types.h>

#include <vector>

#include "base/protocol.h"
#include "inbox/ring.h"

namespace inuk {

/** The counters by which two processes divide the chunks of one large copy. See SharedCopy. */
struct alignas(64) CopyClaims {
  std::atomic<uint64_t> unclaimed;
  std::atomic<uint64_t> helped;
};

/**
 * Where all frames for one thread arrive: a ring in shared memory, an eventfd that wakes its
 * reader, and one that wakes its writers.
 */
class Inbox {
 public:
  static constexpr size_t kClaimSlots = 32;

  /** Creates a new inbox in this process. */
  Inbox();
  /** Maps an inbox of the process `owner`, given that inbox's `descriptors()`. */
  Inbox(std::vector<Fd> descriptors, pid_t owner);

  std::vector<int> descriptors() const { return {file_.get(), doorbell_.fd(), room_.fd()}; }

  bool push(Address source, Bytes head, Bytes tail, bool wake = true) {
    Ring::Push result = ring_.push(source, head, tail, wake);
    bool full = result == Ring::Push::kFull;
    // Pushes with `wake` false may have filled the ring while its reader sleeps.
    if (result == Ring::Push::kWakeReader || (full && ring_.claimWakeUp())) doorbell_.ring();
    return !full;
  }
  void pop() {
    if (ring_.pop()) room_.ring();
  }

  /**
   * Makes the caller the only reader, or returns false if there is one. Sequentially consistent, so
   * that a reader sees all that the previous one has done.
   */
  bool takeReader() { return !hasReader_.exchange(true); }
  void leaveReader() { hasReader_.store(false); }

  Ring& ring() { return ring_; }
  Region memory() const { return {mapping_.data(), mapping_.size()}; }
  /** Wakes the reader. */
  const Bell& doorbell() const { return doorbell_; }
  /** Wakes writers that found the ring full. They watch it edge-triggered; nobody clears it. */
  const Bell& room() const { return room_; }

  CopyClaims& claims(size_t slot) const { return preamble().claims[slot]; }
  pid_t owner() const { return owner_; }
  /** Whether the system lets this process read the owner's private memory. */
  bool ownerIsReadable() const;

 private:
  struct alignas(128) Preamble {
    /**
     * The address of `cookie` in the owner's process. `ownerIsReadable` tries to read it from
     * there.
     */
    uint64_t cookieAddress;
    uint64_t cookie;
    CopyClaims claims[kClaimSlots];
  };
  static constexpr size_t kCapacity = 512 << 10;
  static constexpr size_t kSize = sizeof(Preamble) + Ring::footprint(kCapacity, kMaxFrame);

  Preamble& preamble() const { return *reinterpret_cast<Preamble*>(mapping_.data()); }

  Fd file_;
  Mapping mapping_;
  Ring ring_;
  Bell doorbell_;
  Bell room_;
  pid_t owner_;
  std::atomic<bool> hasReader_ = false;
};

}  // namespace inuk
