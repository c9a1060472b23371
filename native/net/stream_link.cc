#include "net/stream_link.h"

namespace inuk {
namespace {

// A frame that follows a write this closely is taken for part of a burst.
constexpr uint64_t kBurstGapNs = 10'000;
// A burst is written once it has this many bytes. Gathering more saves nothing, since copying the
// bytes is then most of a write's cost.
constexpr size_t kGatherLimit = 32 << 10;
// Other threads' frames wait for at most one piece of a large message.
constexpr size_t kStreamPiece = 1 << 20;

FramePrefix prefixFor(Address from, Address to, size_t length) {
  return {static_cast<uint32_t>(length), static_cast<uint16_t>(threadOf(from)),
          static_cast<uint16_t>(threadOf(to))};
}

}  // namespace

void StreamLink::send(Address from, Address to, Bytes head, Bytes tail) {
  FramePrefix prefix = prefixFor(from, to, head.size() + tail.size());
  size_t size = sizeof prefix + prefix.length;

  std::lock_guard lock(mutex_);
  bool clear = backlog_.empty() && pieceWritten_ == 0;
  if (clear && (size >= kGatherLimit || !inBurst())) {
    size_t written = write(bytesOf(prefix), head, tail, 0);
    lastWritePass_ = passes_.load(std::memory_order_relaxed);
    lastWriteNs_ = nowNs();
    if (written == size) return;
    backlog_.append(bytesOf(prefix), head, tail);
    backlog_.consume(written);
  } else {
    backlog_.append(bytesOf(prefix), head, tail);
    gathered_ += size;
    if (gathered_ >= kGatherLimit || isCorked_) drain();
  }
  scheduleFlush();
}

void StreamLink::sendAhead(Address from, Address to, Bytes head, Bytes tail) {
  std::lock_guard lock(mutex_);
  backlog_.append(bytesOf(prefixFor(from, to, head.size() + tail.size())), head, tail);
  isCorked_ = true;
  scheduleFlush();
}

bool StreamLink::inBurst() const {
  return lastWritePass_ == passes_.load(std::memory_order_relaxed) &&
         nowNs() - lastWriteNs_ < kBurstGapNs;
}

bool StreamLink::drain() {
  gathered_ = 0;
  isCorked_ = false;
  if (pieceWritten_ > 0) return writePiece();
  bool moved = writeBacklog();
  return (backlog_.empty() && !streams_.empty() && writePiece()) || moved;
}

bool StreamLink::writeBacklog() {
  bool moved = false;
  while (!backlog_.empty()) {
    Bytes front = backlog_.front();
    size_t written = write(front, {}, {}, 0);
    backlog_.consume(written);
    moved |= written > 0;
    if (written < front.size()) break;
  }
  return moved;
}

bool StreamLink::writePiece() {
  Stream::Piece piece = streams_.front().peek(kStreamPiece);
  FramePrefix prefix{static_cast<uint32_t>(sizeof piece.header + piece.data.size()), kEngineThread,
                     kEngineThread};
  size_t written = write(bytesOf(prefix), bytesOf(piece.header), piece.data, pieceWritten_);
  pieceWritten_ += written;
  if (pieceWritten_ == sizeof prefix + prefix.length) {
    pieceWritten_ = 0;
    if (streams_.front().advance(piece.data.size())) streams_.pop_front();
  }
  return written > 0;
}

size_t StreamLink::write(Bytes first, Bytes second, Bytes third, size_t skip) {
  iovec runs[3];
  size_t count = 0, size = 0;
  for (Bytes run : {first, second, third}) {
    size_t skipped = std::min(skip, run.size());
    skip -= skipped;
    run = run.subspan(skipped);
    size += run.size();
    if (!run.empty()) runs[count++] = {const_cast<std::byte*>(run.data()), run.size()};
  }
  return writeRuns({runs, count}, size);
}

}  // namespace inuk
