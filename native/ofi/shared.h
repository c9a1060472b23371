#pragma once

#include <exception>

#include "engine/router.h"
#include "ofi/buffers.h"

namespace inuk::ofi {

/** Precedes the bytes of the frames in each packet. */
struct PacketHeader {
  /**
   * The random token that the receiver gave the sender, once the sender had proved the job's
   * secret.
   */
  uint64_t token;
  uint32_t rank : 20;
  /** The CPU on which the packet was sent, or kNoCpu. */
  uint32_t cpu : 12;
  /** Counts the packets from one rank to another. Providers may complete them in any order. */
  uint32_t sequence;

  static constexpr uint32_t kNoCpu = (1 << 12) - 1;
};
static_assert(sizeof(PacketHeader) == 16 && kMaxRanks == 1 << 20);

/** The state that the transport shares with its Peer objects. Any thread may use it. */
class Shared {
 public:
  Shared(Router& router, std::shared_ptr<Device> device)
      : router(router),
        device(std::move(device)),
        packetBytes(std::min(kMaxPacketBytes, this->device->maxMessage())),
        buffers(*this->device, packetBytes) {}

  /** Call after posting an operation, or on a completion. */
  void noteActivity() {
    // Sequentially consistent: the progress thread sets `isDormant` and then looks at `wasActive`.
    wasActive.store(true);
    if (isDormant.load() && isDormant.exchange(false)) router.wake(false);
  }

  /** Call as a large message starts to move. */
  void expectTransfer(size_t bytes) {
    router.expectTransferUntil(nowNs() + std::min<uint64_t>(bytes * kNsPerByte, kMaxTransferNs));
  }

  /** Keeps the exception being handled for `throwIfFailed`, since a send must not throw. */
  void deferFailure() {
    std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    hasFailed_.store(true);
    router.wake(true);
  }

  void throwIfFailed() {
    if (!hasFailed_.load()) return;
    std::lock_guard lock(mutex_);
    std::rethrow_exception(failure_);
  }

  Router& router;
  const std::shared_ptr<Device> device;
  /** The largest size of a packet, including its header. */
  const size_t packetBytes;
  BufferPool buffers;
  /** Whether anything has moved since the progress thread last looked. */
  std::atomic<bool> wasActive = true;
  /** Whether the progress thread sleeps with no timeout. */
  std::atomic<bool> isDormant = false;
  /** Whether a link has bytes that the device has refused, for which no descriptor signals room. */
  std::atomic<bool> isBlocked = false;

 private:
  /** This is the eager limit of ofi_rxm, which spends an extra round trip on a larger packet. */
  static constexpr size_t kMaxPacketBytes = 16 << 10;
  /**
   * These estimate a transfer's duration. kNsPerByte is the slowest that the provider `tcp` moves
   * bytes, and beyond kMaxTransferNs the cost of a wake-up is negligible.
   */
  static constexpr uint64_t kNsPerByte = 1, kMaxTransferNs = 2'000'000;

  std::mutex mutex_;
  std::exception_ptr failure_;
  std::atomic<bool> hasFailed_ = false;
};

}  // namespace inuk::ofi
