#include "shm/shared_copy.h"

#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <memory>

namespace inuk {
namespace {

// `unclaimed` packs the round, the first free chunk, and the end of the free chunks.
constexpr unsigned kIndexBits = 20;
constexpr uint64_t kIndexMask = (1 << kIndexBits) - 1;
constexpr uint64_t kRoundMask = (1 << 24) - 1;

// A chunk must be large enough to pay for a system call, but not too large, since it keeps its
// thread from the event loop until it is done.
constexpr size_t kMinChunk = 32 << 10;
constexpr size_t kMaxChunk = 512 << 10;

void transfer(pid_t process, Region here, uint64_t there, bool reading) {
  iovec local{here.data(), here.size()}, remote{reinterpret_cast<void*>(there), here.size()};
  ssize_t copied =
      (reading ? process_vm_readv : process_vm_writev)(process, &local, 1, &remote, 1, 0);
  if (copied == static_cast<ssize_t>(here.size())) return;
  if (copied >= 0) errno = EFAULT;
  if (errno == ESRCH) throw Error("ERR_PEER_LOST", "a rank ended in the middle of a message.");
  throwSystem("copy a large message between ranks");
}

/**
 * Copies through a buffer that stays in the cache: two quick copies in place of the slow one that
 * base/copy.h describes.
 */
void transferByBuffer(pid_t process, Region here, uint64_t there, bool reading) {
  constexpr size_t kBufferBytes = 128 << 10;
  thread_local auto memory = std::make_unique_for_overwrite<std::byte[]>(kBufferBytes + kPageBytes);
  std::byte* buffer = halfPageFrom(there, memory.get());
  for (size_t done = 0; done < here.size(); done += kBufferBytes) {
    Region piece = here.subspan(done, std::min(kBufferBytes, here.size() - done));
    if (!reading) copyTo(buffer, piece);
    transfer(process, {buffer, piece.size()}, there + done, reading);
    if (reading) copyTo(piece.data(), {buffer, piece.size()});
  }
}

}  // namespace

SharedCopy::SharedCopy(pid_t process, std::vector<Region> local, std::vector<uint64_t> remote)
    : process_(process), local_(std::move(local)), remote_(std::move(remote)) {
  for (Region part : local_) size_ += part.size();
  chunkSize_ = std::clamp((size_ + 1) / 2, kMinChunk, kMaxChunk);
  chunkSize_ = std::max(chunkSize_, size_ / kIndexMask + 1);
  chunks_ = (size_ + chunkSize_ - 1) / chunkSize_;
}

void SharedCopy::publish(CopyClaims& claims, uint32_t round) {
  join(claims, round);
  // Relaxed: the frame that invites the sender is pushed after this, with release.
  claims.helped.store(0, std::memory_order_relaxed);
  claims.unclaimed.store(round_ << 2 * kIndexBits | chunks_, std::memory_order_relaxed);
}

void SharedCopy::join(CopyClaims& claims, uint32_t round) {
  claims_ = &claims;
  round_ = round & kRoundMask;
}

bool SharedCopy::readChunk() {
  auto chunk = claim(true);
  if (!chunk) return false;
  copy(*chunk, true);
  read_++;
  return true;
}

void SharedCopy::readAll() {
  chunkSize_ = size_;
  copy(0, true);
}

bool SharedCopy::writeChunk() {
  auto chunk = claim(false);
  if (!chunk) return false;
  copy(*chunk, false);
  // Release: pairs with the acquire in `finished`, so the chunk is visible before its count.
  claims_->helped.fetch_add(1, std::memory_order_release);
  return true;
}

bool SharedCopy::finished() const {
  return read_ + (claims_ ? claims_->helped.load(std::memory_order_acquire) : 0) == chunks_;
}

std::optional<uint64_t> SharedCopy::claim(bool front) {
  if (!claims_) return read_ < chunks_ ? std::optional(read_) : std::nullopt;
  // Relaxed: a claim only divides the work; it publishes nothing.
  uint64_t seen = claims_->unclaimed.load(std::memory_order_relaxed);
  for (;;) {
    uint64_t first = seen >> kIndexBits & kIndexMask, end = seen & kIndexMask;
    if (seen >> 2 * kIndexBits != round_ || first == end) return std::nullopt;
    uint64_t next = front ? seen + (1 << kIndexBits) : seen - 1;
    if (claims_->unclaimed.compare_exchange_weak(seen, next, std::memory_order_relaxed)) {
      return front ? first : end - 1;
    }
  }
}

void SharedCopy::copy(uint64_t chunk, bool reading) const {
  size_t skip = chunk * chunkSize_;
  size_t left = std::min(chunkSize_, size_ - skip);
  for (size_t part = 0; left > 0; part++) {
    size_t start = std::min(skip, local_[part].size());
    size_t size = std::min(left, local_[part].size() - start);
    skip -= start;
    left -= size;
    if (size == 0) continue;
    Region here = local_[part].subspan(start, size);
    uint64_t there = remote_[part] + start;
    auto address = reinterpret_cast<uintptr_t>(here.data());
    if (reading ? isSlowCopy(address, there, size) : isSlowCopy(there, address, size))
      transferByBuffer(process_, here, there, reading);
    else
      transfer(process_, here, there, reading);
  }
}

}  // namespace inuk
