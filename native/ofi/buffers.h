#pragma once

#include <bit>

#include "ofi/device.h"

namespace inuk::ofi {

/** Memory that operations may read and write. */
struct Buffer {
  Mapping pages;
  /** The registration. It is declared after the pages, so that it is released before they are. */
  std::unique_ptr<Device::Memory> memory;

  Device::Local first(size_t size) const { return {*memory, {pages.data(), size}}; }
};

/**
 * Keeps registered buffers for reuse, since registering one costs far more than filling it. Any
 * thread may call it.
 */
class BufferPool {
 public:
  /** Throws ERR_FABRIC if the provider will not register the buffers that packets must have. */
  BufferPool(Device& device, size_t packetBytes)
      : device_(device), packetBytes_(rounded(packetBytes)) {
    while (reserve_.size() < kReservedPackets) reserve_.push_back(takeOrThrow());
  }

  /**
   * Returns a buffer of at least `size` bytes, or null if the provider will not register more
   * memory.
   */
  std::unique_ptr<Buffer> take(size_t size) {
    size = rounded(size);
    if (std::unique_ptr<Buffer> spare = takeSpare(size)) return spare;
    auto buffer = std::make_unique<Buffer>(Mapping::anonymous(size), nullptr);
    buffer->memory = device_.registerLocal({buffer->pages.data(), size});
    return buffer->memory ? std::move(buffer) : nullptr;
  }

  /**
   * Returns a buffer for one packet, or throws ERR_FABRIC: the transport cannot start without
   * these.
   */
  std::unique_ptr<Buffer> takeOrThrow() {
    if (std::unique_ptr<Buffer> buffer = take(packetBytes_)) return buffer;
    throw Error("ERR_FABRIC", device_.title() +
                                  " could not register memory for packets. Raise the limit on "
                                  "locked memory (`ulimit -l`).");
  }

  /**
   * Returns a buffer for one packet. Thanks to `reserve_`, it returns null only while other packets
   * are under way, however much else has been registered.
   */
  std::unique_ptr<Buffer> takeForPacket() {
    if (std::unique_lock lock(mutex_); !reserve_.empty()) return takeLast(reserve_);
    return take(packetBytes_);
  }

  void give(std::unique_ptr<Buffer> buffer) {
    size_t size = buffer->pages.size();
    std::lock_guard lock(mutex_);
    if (size == packetBytes_ && reserve_.size() < kReservedPackets)
      return reserve_.push_back(std::move(buffer));
    if (spareBytes_ + size > kMaxSpareBytes) return;
    spareBytes_ += size;
    spare_[std::countr_zero(size)].push_back(std::move(buffer));
  }

 private:
  using Buffers = std::vector<std::unique_ptr<Buffer>>;
  static constexpr size_t kMaxSpareBytes = 32 << 20;
  static constexpr size_t kReservedPackets = 8;

  static size_t rounded(size_t size) { return std::bit_ceil(std::max(size, kPageBytes)); }

  static std::unique_ptr<Buffer> takeLast(Buffers& buffers) {
    std::unique_ptr<Buffer> buffer = std::move(buffers.back());
    buffers.pop_back();
    return buffer;
  }

  std::unique_ptr<Buffer> takeSpare(size_t size) {
    std::lock_guard lock(mutex_);
    auto& spare = spare_[std::countr_zero(size)];
    if (spare.empty()) return nullptr;
    spareBytes_ -= size;
    return takeLast(spare);
  }

  Device& device_;
  const size_t packetBytes_;
  std::mutex mutex_;
  /**
   * Buffers kept only for packets, so that large messages and windows cannot use up the memory that
   * frames need.
   */
  Buffers reserve_;
  /** The spare buffers, indexed by the base-2 logarithm of their size. */
  Buffers spare_[64];
  size_t spareBytes_ = 0;
};

}  // namespace inuk::ofi
