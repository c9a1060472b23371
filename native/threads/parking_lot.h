#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "base/order.h"
#include "base/protocol.h"

namespace inuk {

/**
 * The shared state of a lock. JavaScript changes `state` itself, with Atomics, and calls the
 * ParkingLot only to wait or to wake. LockWord and LockOffset in src/engine/addon.ts have the same
 * layout.
 */
struct LockWords {
  /** The `state` of a lock whose holder has died. */
  static constexpr int32_t kBroken = INT32_MIN;
  static constexpr int32_t heldBy(uint32_t thread) { return -1 - static_cast<int32_t>(thread); }

  std::atomic<int32_t> state;
  /**
   * Whether a release must call `wake` or `notify`. Sequentially consistent, as JavaScript's
   * Atomics are: a waiter sets it and then tries `state`, a releaser sets `state` and then reads
   * it.
   */
  std::atomic<int32_t> parked;
  /**
   * The heir is the waiter that has waited so long that others must let it go first. This is its
   * thread number plus 1, or 0 if there is none.
   */
  std::atomic<int32_t> heir;
  std::atomic<int64_t> counter;
  Order order;
};

/**
 * Where threads wait for locks. It works as a futex does, but wakes a thread through its inbox,
 * since a waiting thread must go on serving messages and its event loop.
 *
 * A lock is never handed to a waiter, which may be computing or blocked on something else. All
 * waiters are woken, and whichever runs first takes the lock. Any thread may call this class.
 */
class ParkingLot {
 public:
  using Notify = std::function<void(uint32_t thread, const Notice&)>;

  class Lock {
   public:
    LockWords words{};
    uint64_t id = 0;

   private:
    friend ParkingLot;
    struct Waiter {
      uint32_t thread;
      uint64_t sinceNs;
      /** When the waiter was woken, or 0 if it has not been since it last parked. */
      uint64_t wokenNs;
    };
    struct Sleeper {
      uint32_t thread;
      double ticket;
    };
    std::vector<Waiter> waiters;
    /** The threads that wait for a notification, if this is a condition. */
    std::list<Sleeper> sleepers;
    std::vector<uint32_t> notified;
    std::unordered_map<uint32_t, int64_t> readers;
  };

  explicit ParkingLot(Notify notify) : notify_(std::move(notify)) {}

  /** Creates a lock, which lives while somebody holds its pointer or it is lent. */
  std::shared_ptr<Lock> create();
  std::shared_ptr<Lock> find(uint64_t id);
  /** Keeps a lock alive while it travels between threads. A negative count ends the loan. */
  void lend(uint64_t id, int count);

  /**
   * Asks for one Wake notice at the lock's next `wake`. `waitedNs` is how long the thread has
   * wanted the lock.
   */
  void park(uint64_t id, uint32_t thread, uint64_t waitedNs);
  void leave(uint64_t id, uint32_t thread);
  void wake(uint64_t id);
  /**
   * Wakes the heir, or ends its priority if it was woken some time ago and has neither taken the
   * lock nor parked again.
   */
  void passOver(uint64_t id);
  /**
   * Counts a thread's read locks, so that its death breaks the lock. Call it before taking a read
   * lock and after releasing one.
   */
  void countReader(uint64_t id, uint32_t thread, int change);

  /**
   * Queues a ticket on a condition. `notify` sends a Notified notice for each of the oldest
   * tickets.
   */
  void enlist(uint64_t id, uint32_t thread, double ticket);
  /** Removes a ticket from the queue. Returns false if it has been notified already. */
  bool delist(uint64_t id, uint32_t thread, double ticket);
  void notify(uint64_t id, uint64_t count);

  /** Breaks the locks that a thread holds, and forgets its waits. */
  void abandon(uint32_t thread);

 private:
  struct Loan {
    std::shared_ptr<Lock> lock;
    int64_t count = 0;
  };

  std::shared_ptr<Lock> findLocked(uint64_t id);
  void notifyLocked(Lock& lock, uint64_t count);
  void wake(Lock& lock, Lock::Waiter& waiter);
  void wakeLocked(Lock& lock);
  void leaveLocked(Lock& lock, uint32_t thread);

  Notify notify_;
  std::mutex mutex_;
  uint64_t nextId_ = 1;
  std::unordered_map<uint64_t, std::weak_ptr<Lock>> locks_;
  std::unordered_map<uint64_t, Loan> loans_;
  size_t sweepAt_ = 1024;
};

}  // namespace inuk
