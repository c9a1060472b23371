#pragma once

#include <unordered_map>

#include "engine/transport.h"
#include "inbox/inbox_link.h"

namespace inuk {

/**
 * Finds the link to any address, and flushes the links that have a backlog. It holds the inboxes of
 * this rank's threads, each created on first use and kept until the router is destroyed. Any thread
 * may call it, except where noted.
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

  /**
   * Sets the peers, indexed by rank; this rank's own entry is not used. Call it before anything is
   * sent.
   */
  void setPeers(std::vector<Peer> peers) { peers_ = std::move(peers); }
  uint32_t rank() const { return rank_; }
  uint32_t size() const { return static_cast<uint32_t>(peers_.size()); }
  const Route& routeTo(uint32_t rank) const { return peers_[rank].route; }
  /** Returns null for this rank itself. */
  Transport* transportTo(uint32_t rank) const {
    return rank == rank_ ? nullptr : peers_[rank].transport;
  }

  std::shared_ptr<Inbox> inbox(uint32_t thread);
  Link& link(Address to);

  void sendToEngine(uint32_t rank, Bytes head, Bytes tail = {});
  void notify(uint32_t thread, const Notice& notice, Bytes tail = {});

  /** Rings the doorbell of every thread of this rank. */
  void ringAll();

  // Transports call these.

  /** Returns the callback with which a new link asks to be flushed. */
  Link::Schedule scheduler();
  /** Counts the rounds of progress. */
  const std::atomic<uint64_t>& passes() const { return passes_; }
  /** Makes a link that `connect` then joins to an inbox. */
  std::unique_ptr<InboxLink> makeInboxLink();
  void connect(InboxLink& link, std::shared_ptr<Inbox> inbox);
  /**
   * Changes the count of the transports' work. While it is above 0, waiting threads poll the
   * transports.
   */
  void addWork(int change) { work_.fetch_add(change); }
  /**
   * Notes that a transfer which gives no sign of its progress should be over by the time `ns`.
   * Until then a waiting thread goes on polling, as it does while frames move.
   */
  void expectTransferUntil(uint64_t ns) { transferEndNs_.store(ns, std::memory_order_relaxed); }
  void wake(bool urgent) const { wake_(urgent); }

  // The engine calls these.

  /** Sequentially consistent: pairs with the progress thread's announcement of sleep. */
  bool hasWork() const { return hasBacklog_.load() || work_.load() > 0; }
  /** Relaxed: the time is a hint. A wrong one costs a spin or a wake-up. */
  bool expectsTransfer(uint64_t nowNs) const {
    return nowNs < transferEndNs_.load(std::memory_order_relaxed);
  }
  /** A descriptor that is readable when a full ring has room again. `acknowledgeRoom` resets it. */
  int roomFd() const { return roomEpoll_.get(); }
  void acknowledgeRoom() const;

  // Call these with the engine's progress lock held.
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
  /** The links to this rank's own threads. */
  std::unordered_map<uint32_t, std::unique_ptr<InboxLink>> ownLinks_;

  std::mutex scheduledMutex_;
  std::vector<Link*> scheduled_;
  std::atomic<bool> hasBacklog_ = false;
  std::atomic<int> work_ = 0;
  std::atomic<uint64_t> transferEndNs_ = 0;
  std::vector<Link*> flushing_;
};

}  // namespace inuk
