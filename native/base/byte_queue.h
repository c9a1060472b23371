#pragma once

#include <algorithm>
#include <deque>
#include <memory>

#include "base/system.h"

namespace inuk {

/** A queue of bytes in which each appended run stays contiguous. Not thread-safe. */
class ByteQueue {
 public:
  bool empty() const { return size_ == 0; }
  size_t size() const { return size_; }

  void append(Bytes first, Bytes second, Bytes third) {
    size_t size = first.size() + second.size() + third.size();
    if (blocks_.empty() || blocks_.back().end + size > blocks_.back().capacity) {
      if (empty()) blocks_.clear();
      size_t capacity = std::max(size, kBlock);
      blocks_.push_back({std::make_unique_for_overwrite<std::byte[]>(capacity), capacity});
    }
    Block& block = blocks_.back();
    copyTo(copyTo(copyTo(block.data.get() + block.end, first), second), third);
    block.end += size;
    size_ += size;
  }

  /** Returns the first contiguous bytes: one or more whole runs, less what has been consumed. */
  Bytes front() const {
    const Block& block = blocks_.front();
    return {block.data.get() + block.start, block.end - block.start};
  }

  void consume(size_t size) {
    Block& block = blocks_.front();
    block.start += size;
    size_ -= size;
    if (block.start < block.end) return;
    if (blocks_.size() > 1) {
      blocks_.pop_front();
    } else {
      block.start = block.end = 0;
    }
  }

 private:
  static constexpr size_t kBlock = 64 << 10;
  struct Block {
    std::unique_ptr<std::byte[]> data;
    size_t capacity;
    size_t start = 0;
    size_t end = 0;
  };
  std::deque<Block> blocks_;
  size_t size_ = 0;
};

}  // namespace inuk
