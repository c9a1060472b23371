#pragma once

#include <poll.h>

#include <algorithm>
#include <deque>
#include <functional>
#include <mutex>
#include <vector>

#include "base/byte_queue.h"
#include "base/protocol.h"

namespace inuk {

/**
 * A large message that is sent to a peer's engine in pieces, each read in place when the link has
 * room.
 */
class Stream {
 public:
  struct Piece {
    DataHeader header;
    Bytes data;
  };

  /** `sent` runs, under the link's lock, once the memory is no longer needed. */
  Stream(uint64_t pull, std::vector<Region> parts, std::function<void()> sent)
      : pull_(pull), parts_(std::move(parts)), sent_(std::move(sent)) {}

  Piece peek(size_t most) const {
    Region rest = parts_[part_].subspan(offset_);
    return {{Op::kData, pull_, part_, offset_}, rest.first(std::min(most, rest.size()))};
  }

  /** Returns whether the stream has ended. */
  bool advance(size_t size) {
    offset_ += size;
    if (offset_ < parts_[part_].size()) return false;
    offset_ = 0;
    if (++part_ < parts_.size()) return false;
    sent_();
    return true;
  }

 private:
  uint64_t pull_;
  std::vector<Region> parts_;
  std::function<void()> sent_;
  size_t part_ = 0;
  size_t offset_ = 0;
};

/**
 * The outgoing channel to one destination. Any thread may send; sending never blocks and never
 * fails. What cannot leave at once is queued here, and the link asks the Router to flush it.
 */
class Link {
 public:
  struct Flushed {
    bool moved;
    bool empty;
  };
  using Schedule = std::function<void(Link&)>;

  explicit Link(Schedule schedule) : schedule_(std::move(schedule)) {}
  virtual ~Link() = default;

  virtual void send(Address from, Address to, Bytes head, Bytes tail) = 0;

  /**
   * Sends a frame that may wait for the caller's next `send`, and leave together with that frame.
   */
  virtual void sendAhead(Address from, Address to, Bytes head, Bytes tail) {
    send(from, to, head, tail);
  }

  /** A hint that a frame is about to be sent. */
  virtual void prepare() {}
  /** The CPU on which the destination last waited for a frame, or -1 if that is not known. */
  virtual int readerCpu() { return -1; }

  void stream(Stream stream) {
    std::lock_guard lock(mutex_);
    streams_.push_back(std::move(stream));
    scheduleFlush();
  }

  /**
   * Sends what it can of the queued data. After reporting `empty`, the link calls its Schedule when
   * it next needs a flush.
   */
  Flushed flush() {
    std::lock_guard lock(mutex_);
    bool moved = drain();
    scheduled_ = !backlog_.empty() || !streams_.empty();
    return {moved, !scheduled_};
  }

  /** Makes the progress thread wake from its next sleep when this blocked link has room again. */
  virtual void watchRoom(std::vector<pollfd>& watched) = 0;

 protected:
  /**
   * Sends a bounded amount of the queued data, with `mutex_` held. Returns whether anything moved.
   */
  virtual bool drain() = 0;

  void scheduleFlush() {
    if (!std::exchange(scheduled_, true)) schedule_(*this);
  }

  std::mutex mutex_;
  ByteQueue backlog_;
  std::deque<Stream> streams_;

 private:
  Schedule schedule_;
  bool scheduled_ = false;
};

}  // namespace inuk
