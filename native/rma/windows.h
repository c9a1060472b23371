#pragma once

#include <list>
#include <set>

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
    Region memory() const { return {mapping.data(), size}; }
    /** It follows the elements. */
    Order& order() const;
  };

  Windows(Router& router, Switchboard& switchboard, std::function<void()> dialled)
      : router_(router), switchboard_(switchboard), dialled_(std::move(dialled)) {}

  uint64_t create(size_t size);
  /** Maps a part of a rank that shares memory. It can be used once `ticket` has been answered. */
  uint64_t borrow(uint32_t rank, uint64_t part, size_t size, uint32_t thread, uint64_t ticket);
  std::vector<int> lend(uint64_t part);
  /** Throws ERR_FREED if there is none. */
  std::shared_ptr<Part> find(uint64_t part);
  /** With `mayBeInUse`, its memory stays mapped until a later release without. */
  void release(uint64_t part, bool mayBeInUse);

  /** Has `rank` perform it, in pieces if it is large. */
  void request(uint32_t thread, uint32_t rank, Access access, Bytes data);
  /** The ranks that have been sent a change since the last call. */
  std::vector<uint32_t> takeTargets(uint64_t window);
  void noteTarget(uint64_t window, uint32_t rank);
  /** Releases the locks that a thread holds or waits for. */
  void abandon(uint32_t thread);

  /** Before the engine starts. `serve` then passes each access on to the main thread. */
  void forwardAccesses() { forwards_ = true; }
  /** With the engine's progress lock held. */
  void serve(Address origin, Bytes frame);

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

  void forward(Address origin, const Access& access, Bytes data);
  void perform(Address origin, const Access& access, Bytes data);
  void queue(Address origin, const Access& access);
  void answer(Address origin, uint64_t ticket, double argument, Bytes data = {});

  Router& router_;
  Switchboard& switchboard_;
  std::function<void()> dialled_;
  bool forwards_ = false;
  std::mutex mutex_;
  /** Smaller numbers name inboxes to the switchboard. */
  uint64_t nextId_ = kEngineThread + 1;
  std::unordered_map<uint64_t, std::shared_ptr<Part>> parts_;
  std::vector<std::shared_ptr<Part>> released_;
  std::unordered_map<uint64_t, std::list<Claim>> claims_;
  std::unordered_map<uint64_t, std::set<uint32_t>> targets_;
  /** The lock requests of this rank's threads, by ticket. */
  std::unordered_map<uint64_t, Held> held_;
  std::vector<std::byte> scratch_;
};

}  // namespace inuk
