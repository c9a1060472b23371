#pragma once

#include <bit>

#include "ofi/device.h"

namespace inuk::ofi {

/** Memory that operations may read and write. */
struct Buffer {
  Mapping pages;
  /** After the pages, so that it is released before they are. */
  std::unique_ptr<Device::Memory> memory;

  Device::Local first(size_t size) const { return {*memory, {pages.data(), size}}; }
};

/** Keeps recent buffers, since registering one costs far more than filling it. Any thread. */
class BufferPool {
 public:
  explicit BufferPool(Device& device) : device_(device) {}

  /** Null if the provider will not register more memory. */
  std::unique_ptr<Buffer> take(size_t size) {
    size = std::bit_ceil(std::max(size, kPageBytes));
    if (std::unique_ptr<Buffer> spare = takeSpare(size)) return spare;
    auto buffer = std::make_unique<Buffer>(Mapping::anonymous(size), nullptr);
    buffer->memory = device_.registerLocal({buffer->pages.data(), size});
    return buffer->memory ? std::move(buffer) : nullptr;
  }

  void give(std::unique_ptr<Buffer> buffer) {
    size_t size = buffer->pages.size();
    std::lock_guard lock(mutex_);
    if (spareBytes_ + size > kMaxSpareBytes) return;
    spareBytes_ += size;
    spare_[std::countr_zero(size)].push_back(std::move(buffer));
  }

 private:
  static constexpr size_t kMaxSpareBytes = 32 << 20;

  std::unique_ptr<Buffer> takeSpare(size_t size) {
    std::lock_guard lock(mutex_);
    auto& spare = spare_[std::countr_zero(size)];
    if (spare.empty()) return nullptr;
    std::unique_ptr<Buffer> buffer = std::move(spare.back());
    spare.pop_back();
    spareBytes_ -= size;
    return buffer;
  }

  Device& device_;
  std::mutex mutex_;
  /** By the logarithm of the size. */
  std::vector<std::unique_ptr<Buffer>> spare_[64];
  size_t spareBytes_ = 0;
};

[[noreturn]] inline void throwNoRegisteredMemory(const Device& device) {
  throw Error("ERR_FABRIC", "libfabric could not register memory for packets with " +
                                device.title() +
                                ". Raise the limit on locked memory (`ulimit -l`).");
}

}  // namespace inuk::ofi
