#pragma once

#include <sys/uio.h>

#include <atomic>

#include "engine/link.h"
#include "net/frame_prefix.h"

namespace inuk {

/**
 * Writes frames to an ordered stream of bytes, which all threads share and a FrameReader cuts up
 * again. A lone frame is written at once; the rest of a burst is gathered, and written when
 * somebody next makes progress.
 */
class StreamLink : public Link {
 public:
  /** `passes` counts the engine's rounds of progress; each one ends a burst. */
  StreamLink(Schedule schedule, const std::atomic<uint64_t>& passes)
      : Link(std::move(schedule)), passes_(passes) {}

  void send(Address from, Address to, Bytes head, Bytes tail) final;
  void sendAhead(Address from, Address to, Bytes head, Bytes tail) final;

 protected:
  /**
   * Writes `runs`, of `size` bytes in all, and returns how many the stream has taken. It must never
   * block or throw. It is called with the link's lock held.
   */
  virtual size_t writeRuns(std::span<iovec> runs, size_t size) = 0;

 private:
  bool drain() final;
  bool inBurst() const;
  bool writeBacklog();
  bool writePiece();
  size_t write(Bytes first, Bytes second, Bytes third, size_t skip);

  const std::atomic<uint64_t>& passes_;
  uint64_t lastWritePass_ = 0;
  uint64_t lastWriteNs_ = 0;
  /** Bytes gathered since the last attempt to write. */
  size_t gathered_ = 0;
  /**
   * How many bytes of the current piece of a large message have been written. No frame may be
   * written until the piece is whole.
   */
  size_t pieceWritten_ = 0;
  /**
   * Whether the backlog has a frame from `sendAhead`, which is to be written together with the next
   * frame.
   */
  bool isCorked_ = false;
};

}  // namespace inuk
