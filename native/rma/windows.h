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
 * the queue for the lock of each of its own parts. An Accessed notice answers each request. Any
 * thread may call it, except where noted.
 */
class Windows {
 public:
  /**
   * Status codes in the `argument` of an Accessed notice. Any other `argument` is the index of the
   * first element of the data that follows the notice.
   */
  static constexpr double kDone = -1, kFreed = -2, kOutOfBounds = -3;

  struct Part {
    Mapping mapping;
    size_t size;
    /** The memory file, which is set only for this rank's own parts. */
    Fd file = {};
    /** Exposes this rank's own part, once a peer has asked for its key. */
    std::unique_ptr<Registration> registration = {};
    /**
     * In this rank's own part, the keys of the window's other parts, by rank. An empty entry has
     * been requested and not answered.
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
  /** Returns the descriptor of one of this rank's own parts, for a peer to map, or else none. */
  std::vector<int> lend(uint64_t part);
  /** Throws ERR_FREED if there is no such part. */
  std::shared_ptr<Part> find(uint64_t part);
  /**
   * Frees a part. With `mayBeInUse`, its memory stays mapped until a later call without that flag.
   */
  void release(uint64_t part, bool mayBeInUse);

  /** Has the engine of `rank` perform an access, which goes in pieces if it is large. */
  void request(uint32_t thread, uint32_t rank, Access access, Bytes data);
  /**
   * Starts a put, a get or an atomic access, by the transport's remote access if it can, and else
   * by `request`. `window` is the id of this rank's own part of the window.
   */
  void access(uint32_t thread, uint32_t rank, uint64_t window, const Access& access, Bytes data);
  /** Returns the ranks that have been sent an access to `window` since the last call. */
  std::vector<uint32_t> takeTargets(uint64_t window, bool isClosing);
  /** Releases the locks that a thread holds or waits for. */
  void abandon(uint32_t thread);

  /** Makes `serve` pass each access on to the main thread. Call it before the engine starts. */
  void forwardAccesses() { forwards_ = true; }

  // Call these with the engine's progress lock held.
  void serve(Address origin, Bytes frame);
  /** Takes a request for the key of a part, or the answer to one. */
  void exchangeKey(uint32_t rank, Bytes frame);
  /**
   * Notes that another rank has answered an access, as its Accessed notice passes on to a thread.
   */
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
  /**
   * Part ids start above the thread numbers, which name inboxes when a peer asks for descriptors.
   */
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
