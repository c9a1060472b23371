#include "net/tcp_link.h"

#include <sys/socket.h>

namespace inuk {
namespace {

// A frame that follows a write this closely is taken for part of a burst.
constexpr uint64_t kBurstGapNs = 10'000;
// Gathering more saves nothing: a write of this size costs mostly its bytes.
constexpr size_t kGatherLimit = 32 << 10;
// Other threads' frames wait for at most one piece of a large message.
constexpr size_t kTcpPiece = 1 << 20;

}  // namespace

void TcpLink::connect(Fd socket) {
  std::lock_guard lock(mutex_);
  socket_ = std::move(socket);
}

bool TcpLink::connected() {
  std::lock_guard lock(mutex_);
  return static_cast<bool>(socket_);
}

void TcpLink::send(Address from, Address to, Bytes head, Bytes tail) {
  size_t length = head.size() + tail.size();
  TcpPrefix prefix{static_cast<uint32_t>(length), static_cast<uint16_t>(threadOf(from)),
                   static_cast<uint16_t>(threadOf(to))};
  size_t size = sizeof prefix + length;

  std::lock_guard lock(mutex_);
  bool clear = socket_ && backlog_.empty() && pieceWritten_ == 0;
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
    if (gathered_ >= kGatherLimit) drain();
  }
  scheduleFlush();
}

void TcpLink::watchRoom(std::vector<pollfd>& watched) {
  std::lock_guard lock(mutex_);
  if (socket_) watched.push_back({socket_.get(), POLLOUT, 0});
}

bool TcpLink::inBurst() const {
  return lastWritePass_ == passes_.load(std::memory_order_relaxed) &&
         nowNs() - lastWriteNs_ < kBurstGapNs;
}

bool TcpLink::drain() {
  gathered_ = 0;
  if (!socket_) return false;
  if (pieceWritten_ > 0) return writePiece();
  bool moved = writeBacklog();
  return (backlog_.empty() && !streams_.empty() && writePiece()) || moved;
}

bool TcpLink::writeBacklog() {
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

bool TcpLink::writePiece() {
  Stream::Piece piece = streams_.front().peek(kTcpPiece);
  TcpPrefix prefix{static_cast<uint32_t>(sizeof piece.header + piece.data.size()), kEngineThread,
                   kEngineThread};
  size_t written = write(bytesOf(prefix), bytesOf(piece.header), piece.data, pieceWritten_);
  pieceWritten_ += written;
  if (pieceWritten_ == sizeof prefix + prefix.length) {
    pieceWritten_ = 0;
    if (streams_.front().advance(piece.data.size())) streams_.pop_front();
  }
  return written > 0;
}

size_t TcpLink::write(Bytes first, Bytes second, Bytes third, size_t skip) {
  iovec runs[3];
  msghdr message{};
  message.msg_iov = runs;
  size_t size = 0;
  for (Bytes run : {first, second, third}) {
    size_t skipped = std::min(skip, run.size());
    skip -= skipped;
    run = run.subspan(skipped);
    size += run.size();
    if (!run.empty()) runs[message.msg_iovlen++] = {const_cast<std::byte*>(run.data()), run.size()};
  }
  ssize_t written = sendmsg(socket_.get(), &message, MSG_NOSIGNAL | MSG_DONTWAIT);
  if (written >= 0) return static_cast<size_t>(written);
  if (errno == EAGAIN || errno == EINTR || errno == ENOBUFS || errno == ENOMEM) return 0;
  // The connection is lost. Make sure that the reading half sees it, and so ends the job.
  shutdown(socket_.get(), SHUT_RDWR);
  return size;
}

}  // namespace inuk
