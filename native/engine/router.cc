#include "engine/router.h"

#include <sys/epoll.h>

namespace inuk {

Router::Router(uint32_t rank, Switchboard& switchboard, std::function<void(bool)> wake)
    : rank_(rank),
      switchboard_(switchboard),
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
  std::lock_guard lock(tablesMutex_);
  if (sharesMemory(rank)) {
    auto& link = links_[to];
    if (!link) link = makeShmLink(to);
    return *link;
  }
  if (!links_.contains(addressOf(rank, 0))) {
    switchboard_.dial({rank, peers_[rank]});
    wake_(true);
  }
  return tcpLinkLocked(rank);
}

TcpLink& Router::tcpLink(uint32_t rank) {
  std::lock_guard lock(tablesMutex_);
  return tcpLinkLocked(rank);
}

TcpLink& Router::tcpLinkLocked(uint32_t rank) {
  auto& link = links_[addressOf(rank, 0)];
  if (!link) link = std::make_unique<TcpLink>([this](Link& self) { schedule(self); }, passes_);
  return static_cast<TcpLink&>(*link);
}

std::unique_ptr<Link> Router::makeShmLink(Address to) {
  auto link = std::make_unique<ShmLink>([this](Link& self) { schedule(self); },
                                        addressOf(rank_, kEngineThread));
  if (rankOf(to) == rank_) {
    connect(*link, inboxLocked(threadOf(to)));
    return link;
  }
  auto borrowed = [this, &link = *link](std::vector<Fd> descriptors, pid_t owner) {
    connect(link, std::make_shared<Inbox>(std::move(descriptors), owner));
  };
  switchboard_.dial({rankOf(to), peers_[rankOf(to)], threadOf(to), borrowed});
  wake_(true);
  return link;
}

void Router::connect(ShmLink& link, std::shared_ptr<Inbox> inbox) {
  epoll_event event{EPOLLIN | EPOLLET, {}};
  if (epoll_ctl(roomFd(), EPOLL_CTL_ADD, inbox->room().fd(), &event) != 0) {
    throwSystem("watch a ring");
  }
  link.connect(std::move(inbox));
}

Inbox* Router::engineInbox(uint32_t rank) {
  if (!sharesMemory(rank)) return nullptr;
  return static_cast<ShmLink&>(link(addressOf(rank, kEngineThread))).inbox();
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
  if (!hasBacklog()) return false;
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
