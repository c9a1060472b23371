#include "engine/router.h"

#include <sys/epoll.h>

namespace inuk {

Router::Router(uint32_t rank, std::function<void(bool)> wake)
    : rank_(rank),
      wake_(std::move(wake)),
      roomEpoll_(Fd::checked(epoll_create1(EPOLL_CLOEXEC), "create an epoll set")) {}

std::shared_ptr<Inbox> Router::inbox(uint32_t thread) {
  std::lock_guard lock(tablesMutex_);
  return inboxLocked(thread);
}

std::shared_ptr<Inbox> Router::inboxLocked(uint32_t thread) {
  auto& inbox = inboxes_[thread];
  if (!inbox) inbox = std::make_shared<Inbox>();
  return inbox;
}

Link& Router::link(Address to) {
  uint32_t rank = rankOf(to);
  if (rank >= size()) throw Error("ERR_INVALID_RANK", "there is no rank " + std::to_string(rank));
  if (Transport* transport = transportTo(rank)) return transport->link(to);
  std::lock_guard lock(tablesMutex_);
  auto& link = ownLinks_[threadOf(to)];
  if (!link) {
    auto made = makeInboxLink();
    connect(*made, inboxLocked(threadOf(to)));
    link = std::move(made);
  }
  return *link;
}

Link::Schedule Router::scheduler() {
  return [this](Link& link) { schedule(link); };
}

std::unique_ptr<InboxLink> Router::makeInboxLink() {
  return std::make_unique<InboxLink>(scheduler(), addressOf(rank_, kEngineThread));
}

void Router::connect(InboxLink& link, std::shared_ptr<Inbox> inbox) {
  epoll_event event{EPOLLIN | EPOLLET, {}};
  if (epoll_ctl(roomFd(), EPOLL_CTL_ADD, inbox->room().fd(), &event) != 0) {
    throwSystem("watch a ring");
  }
  link.connect(std::move(inbox));
}

void Router::sendToEngine(uint32_t rank, Bytes head, Bytes tail) {
  Address to = addressOf(rank, kEngineThread);
  link(to).send(addressOf(rank_, kEngineThread), to, head, tail);
}

void Router::notify(uint32_t thread, const Notice& notice, Bytes tail) {
  Address to = addressOf(rank_, thread);
  link(to).send(addressOf(rank_, kEngineThread), to, bytesOf(notice), tail);
}

void Router::ringAll() {
  std::lock_guard lock(tablesMutex_);
  for (auto& [thread, inbox] : inboxes_)
    if (inbox) inbox->doorbell().ring();
}

void Router::acknowledgeRoom() const {
  epoll_event events[64];
  epoll_wait(roomFd(), events, 64, 0);
}

void Router::schedule(Link& link) {
  {
    std::lock_guard lock(scheduledMutex_);
    scheduled_.push_back(&link);
    hasBacklog_.store(true);
  }
  wake_(false);
}

void Router::collectScheduled() {
  std::lock_guard lock(scheduledMutex_);
  flushing_.insert(flushing_.end(), scheduled_.begin(), scheduled_.end());
  scheduled_.clear();
  hasBacklog_.store(!flushing_.empty());
}

bool Router::flush() {
  // Relaxed: only a hint for telling bursts apart, and only the progress lock's holder writes it.
  passes_.store(passes_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  if (!hasBacklog_.load()) return false;
  collectScheduled();
  bool moved = false;
  std::erase_if(flushing_, [&](Link* link) {
    Link::Flushed flushed = link->flush();
    moved |= flushed.moved;
    return flushed.empty;
  });
  if (flushing_.empty()) collectScheduled();
  return moved;
}

void Router::watchBlocked(std::vector<pollfd>& watched) {
  collectScheduled();
  for (Link* link : flushing_) link->watchRoom(watched);
}

}  // namespace inuk
