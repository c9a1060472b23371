#include "inbox/inbox_link.h"

namespace inuk {
namespace {

struct Queued {
  uint32_t length;
  Address source;
};

// The size of a streamed piece: small enough that the reader copies one out while the writer copies
// the next in.
constexpr size_t kPiece = 32 << 10;

}  // namespace

void InboxLink::connect(std::shared_ptr<Inbox> inbox) {
  std::lock_guard lock(mutex_);
  inbox_ = std::move(inbox);
  drainBacklog();
}

Inbox* InboxLink::inbox() {
  std::lock_guard lock(mutex_);
  return inbox_.get();
}

void InboxLink::send(Address from, Address, Bytes head, Bytes tail) {
  // Acquire: pairs with the release in `drainBacklog`, so we push after everything that waited.
  Inbox* open = open_.load(std::memory_order_acquire);
  if (open && open->push(from, head, tail)) return;

  std::lock_guard lock(mutex_);
  open_.store(nullptr, std::memory_order_relaxed);
  Queued queued{static_cast<uint32_t>(head.size() + tail.size()), from};
  backlog_.append(bytesOf(queued), head, tail);
  if (inbox_) drainBacklog();
  if (!backlog_.empty()) scheduleFlush();
}

void InboxLink::watchRoom(std::vector<pollfd>&) {
  if (Inbox* connected = inbox()) connected->ring().wantRoom();
}

bool InboxLink::drain() {
  if (!inbox_) return false;
  bool moved = drainBacklog();
  return (backlog_.empty() && drainStream()) || moved;
}

bool InboxLink::drainBacklog() {
  bool moved = false;
  while (!backlog_.empty()) {
    Bytes front = backlog_.front();
    auto queued = readAs<Queued>(front);
    if (!inbox_->push(queued.source, front.subspan(sizeof queued, queued.length), {})) return moved;
    backlog_.consume(sizeof queued + queued.length);
    moved = true;
  }
  open_.store(inbox_.get(), std::memory_order_release);
  return moved;
}

bool InboxLink::drainStream() {
  if (streams_.empty()) return false;
  Stream::Piece piece = streams_.front().peek(kPiece);
  if (!inbox_->push(engine_, bytesOf(piece.header), piece.data)) return false;
  if (streams_.front().advance(piece.data.size())) streams_.pop_front();
  return true;
}

}  // namespace inuk
