#pragma once

#include <unordered_map>

#include "engine/transport.h"
#include "inbox/inbox_link.h"

namespace inuk {

/**
 * Finds the link to any address, and flushes the links that have a backlog. It holds the inboxes
 * of this rank's threads, each made on first use and kept to the end. Any thread.
 */
class Router {
 public:
  /** How another rank is reached. */
  struct Peer {
    Transport* transport;
    Route route;
  };

  /** `wake` wakes the progress thread; its argument says that a nap must be cut short too. */
  Router(uint32_t rank, std::function<void(bool)> wake);

  /** By rank. This rank's own entry is not used. Call before anything is sent. */
  void setPeers(std::vector<Peer> peers) { peers_ = std::move(peers); }
  uint32_t rank() const { return rank_; }
  uint32_t size() const { return static_cast<uint32_t>(peers_.size()); }
  const Route& routeTo(uint32_t rank) const { return peers_[rank].route; }
  /** Null for this rank itself. */
  Transport* transportTo(uint32_t rank) const {
    return rank == rank_ ? nullptr : peers_[rank].transport;
  }

  std::shared_ptr<Inbox> inbox(uint32_t thread);
  Link& link(Address to);

  void sendToEngine(uint32_t rank, Bytes head, Bytes tail = {});
  void notify(uint32_t thread, const Notice& notice, Bytes tail = {});

  /** Rings the doorbell of every thread of this rank. */
  void ringAll();

  // For transports.

  /** What a new link is given, to ask for a flush with. */
  Link::Schedule scheduler();
  /** Counts the rounds of progress. */
  const std::atomic<uint64_t>& passes() const { return passes_; }
  /** Makes a link that `connect` then joins to an inbox. */
  std::unique_ptr<InboxLink> makeInboxLink();
  void connect(InboxLink& link, std::shared_ptr<Inbox> inbox);
  /** While the sum of the changes is above 0, threads that wait poll the transports. */
  void addWork(int change) { work_.fetch_add(change); }
  /**
   * A transfer that gives no sign of its progress should be over by then. A thread that waits
   * meanwhile goes on polling, as it does while frames move.
   */
  void expectTransferUntil(uint64_t ns) { transferEndNs_.store(ns, std::memory_order_relaxed); }
  void wake(bool urgent) const { wake_(urgent); }

  // For the engine.

  /** Sequentially consistent: pairs with the progress thread's announcement of sleep. */
  bool hasWork() const { return hasBacklog_.load() || work_.load() > 0; }
  /** Relaxed: a hint. A wrong one costs a spin or a wake-up. */
  bool expectsTransfer(uint64_t nowNs) const {
    return nowNs < transferEndNs_.load(std::memory_order_relaxed);
  }
  /** Readable when a full ring has room again; `acknowledgeRoom` resets it. */
  int roomFd() const { return roomEpoll_.get(); }
  void acknowledgeRoom() const;

  // With the engine's progress lock held.
  bool flush();
  void watchBlocked(std::vector<pollfd>& watched);

 private:
  std::shared_ptr<Inbox> inboxLocked(uint32_t thread);
  void schedule(Link& link);
  void collectScheduled();

  uint32_t rank_;
  std::function<void(bool)> wake_;
  std::vector<Peer> peers_;
  Fd roomEpoll_;
  std::atomic<uint64_t> passes_ = 1;

  std::mutex tablesMutex_;
  std::unordered_map<uint32_t, std::shared_ptr<Inbox>> inboxes_;
  /** To this rank's own threads. */
  std::unordered_map<uint32_t, std::unique_ptr<InboxLink>> ownLinks_;

  std::mutex scheduledMutex_;
  std::vector<Link*> scheduled_;
  std::atomic<bool> hasBacklog_ = false;
  std::atomic<int> work_ = 0;
  std::atomic<uint64_t> transferEndNs_ = 0;
  std::vector<Link*> flushing_;
};

}  // namespace inuk
