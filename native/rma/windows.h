#pragma once

#include <list>
#include <set>
#include <unordered_set>

#include "engine/router.h"
#include "rma/access.h"

namespace inuk {

/**
 * The parts of windows that this rank can touch: its own, and those of ranks that it shares memory
 * with. It also serves the accesses that come over a link, with no help from JavaScript, and keeps
 * the queue for the lock of each of its own parts. An Accessed notice answers each. Any thread.
 */
class Windows {
 public:
  /** In the `argument` of an Accessed notice, which is otherwise the index of the data in its tail.
   */
  static constexpr double kDone = -1, kFreed = -2, kOutOfBounds = -3;

  struct Part {
    Mapping mapping;
    size_t size;
    /** Only of this rank's own. */
    Fd file = {};
    /** Exposes this rank's own part, once a peer has asked for its key. */
    std::unique_ptr<Registration> registration = {};
    /**
     * In this rank's own part: by rank, the window's other parts whose keys have been asked for.
     */
    std::unordered_map<uint32_t, std::optional<RemoteMemory>> exposed = {};
    /** Whether the window is being freed, so that no key to another part may be used any more. */
    bool isClosing = false;
    Region memory() const { return {mapping.data(), size}; }
    /** The record of the part's last use, which lies after the elements. */
    Order& order() const;
  };

  explicit Windows(Router& router) : router_(router) {}

  uint64_t create(size_t size);
  /** Maps a part of a rank that shares memory. It can be used once `ticket` has been answered. */
  uint64_t borrow(uint32_t rank, uint64_t part, size_t size, uint32_t thread, uint64_t ticket);
  std::vector<int> lend(uint64_t part);
  /** Throws ERR_FREED if there is none. */
  std::shared_ptr<Part> find(uint64_t part);
  /** With `mayBeInUse`, its memory stays mapped until a later release without. */
  void release(uint64_t part, bool mayBeInUse);

  /** Has the engine of `rank` perform an access, which goes in pieces if it is large. */
  void request(uint32_t thread, uint32_t rank, Access access, Bytes data);
  /**
   * Starts an access to data, by the transport's remote access if it can, and else by `request`.
   * `window` is our part.
   */
  void access(uint32_t thread, uint32_t rank, uint64_t window, const Access& access, Bytes data);
  /** The ranks that have been sent an access since the last call. */
  std::vector<uint32_t> takeTargets(uint64_t window, bool isClosing);
  /** Releases the locks that a thread holds or waits for. */
  void abandon(uint32_t thread);

  /** Before the engine starts. `serve` then passes each access on to the main thread. */
  void forwardAccesses() { forwards_ = true; }

  // With the engine's progress lock held.
  void serve(Address origin, Bytes frame);
  /** Takes a request for the key of a part, or the answer to one. */
  void exchangeKey(uint32_t rank, Bytes frame);
  /** Sees an Accessed notice from another rank, on its way to a thread. */
  void noteAnswer(uint32_t rank, Bytes notice);

 private:
  struct Claim {
    Address origin;
    uint64_t ticket;
    bool shared;
    bool granted = false;
  };
  struct Held {
    uint32_t thread, rank;
    Access access;
  };

  bool startRemoteAccess(uint32_t thread, uint32_t rank, Part& own, uint64_t window,
                         const Access& access, Bytes data);
  void forward(Address origin, const Access& access, Bytes data);
  void perform(Address origin, const Access& access, Bytes data);
  void queue(Address origin, const Access& access);
  void answer(Address origin, uint64_t ticket, double argument, Bytes data = {});

  Router& router_;
  bool forwards_ = false;
  std::mutex mutex_;
  /** Smaller numbers name inboxes, where descriptors are lent. */
  uint64_t nextId_ = kEngineThread + 1;
  std::unordered_map<uint64_t, std::shared_ptr<Part>> parts_;
  std::vector<std::shared_ptr<Part>> released_;
  std::unordered_map<uint64_t, std::list<Claim>> claims_;
  std::unordered_map<uint64_t, std::set<uint32_t>> targets_;
  /** The lock requests of this rank's threads, by ticket. */
  std::unordered_map<uint64_t, Held> held_;
  /**
   * By rank, where the transport has remote access: the tickets of the accesses that went as frames
   * and are unanswered. A remote access must not overtake them.
   */
  std::unordered_map<uint32_t, std::unordered_set<uint64_t>> unanswered_;
  std::vector<std::byte> scratch_;
};

}  // namespace inuk
