#pragma once

#include <memory>
#include <unordered_map>

#include "net/switchboard.h"
#include "net/tcp_link.h"
#include "shm/shm_link.h"

namespace inuk {

/** A rank's inboxes and links, each made on first use and kept to the end. Any thread. */
class Router {
 public:
  /** `wake` rouses the progress thread; its argument says that a nap must be cut short too. */
  Router(uint32_t rank, Switchboard& switchboard, std::function<void(bool)> wake);

  /** By rank. A Unix address means shared memory. Call before anything is sent. */
  void setPeers(std::vector<Route> peers) { peers_ = std::move(peers); }
  uint32_t rank() const { return rank_; }
  uint32_t size() const { return static_cast<uint32_t>(peers_.size()); }
  const Route& routeTo(uint32_t rank) const { return peers_[rank]; }
  bool sharesMemory(uint32_t rank) const { return rank == rank_ || peers_[rank].front().isLocal(); }

  std::shared_ptr<Inbox> inbox(uint32_t thread);
  Link& link(Address to);
  /** Unlike `link`, this does not dial. */
  TcpLink& tcpLink(uint32_t rank);
  /** The inbox of a rank's engine, if it shares memory and has been mapped by now. */
  Inbox* engineInbox(uint32_t rank);

  void sendToEngine(uint32_t rank, Bytes head, Bytes tail = {});
  void notify(uint32_t thread, const Notice& notice, Bytes tail = {});

  /** Rings the doorbell of every thread of this rank. */
  void ringAll();

  /** Sequentially consistent: pairs with the progress thread's announcement of sleep. */
  bool hasBacklog() const { return hasBacklog_.load(); }
  /** Readable when a full ring has room again; `acknowledgeRoom` resets it. */
  int roomFd() const { return roomEpoll_.get(); }
  void acknowledgeRoom() const;

  // With the engine's progress lock held.
  bool flush();
  void watchBlocked(std::vector<pollfd>& watched);

 private:
  std::unique_ptr<Link> makeShmLink(Address to);
  TcpLink& tcpLinkLocked(uint32_t rank);
  std::shared_ptr<Inbox> inboxLocked(uint32_t thread);
  void connect(ShmLink& link, std::shared_ptr<Inbox> inbox);
  void schedule(Link& link);
  void collectScheduled();

  uint32_t rank_;
  Switchboard& switchboard_;
  std::function<void(bool)> wake_;
  std::vector<Route> peers_;
  Fd roomEpoll_;
  std::atomic<uint64_t> passes_ = 1;

  std::mutex tablesMutex_;
  std::unordered_map<uint32_t, std::shared_ptr<Inbox>> inboxes_;
  std::unordered_map<Address, std::unique_ptr<Link>> links_;

  std::mutex scheduledMutex_;
  std::vector<Link*> scheduled_;
  std::atomic<bool> hasBacklog_ = false;
  std::vector<Link*> flushing_;
};

}  // namespace inuk
