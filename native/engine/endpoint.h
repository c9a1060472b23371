#pragma once

#include "engine/engine.h"
#include "engine/pacer.h"

namespace inuk {

/** One JavaScript thread's handle for sending and receiving frames. Only that thread may use it. */
class Endpoint {
 public:
  Endpoint(std::shared_ptr<Engine> engine, uint32_t thread);
  /**
   * Releases the thread's locks and tickets, and waits for pulls into its memory, which is about to
   * be freed.
   */
  ~Endpoint();

  Engine& engine() { return *engine_; }
  const std::shared_ptr<Inbox>& inbox() const { return inbox_; }
  uint32_t thread() const { return threadOf(address_); }

  void send(Address to, Bytes head, Bytes tail) {
    if (to == (address_ & ~kEngineThread) + kPoolThread)
      return engine_->pool().submit(address_, head, tail);
    Link& link = linkTo(to);
    link.send(address_, to, head, tail);
    lastSentOn_ = &link;
    if (to != address_) lastLink_ = &link;
  }

  /** Returns the link to an address, and creates it on first use. */
  Link& linkTo(Address to) {
    Route& route = routes_[(to ^ rankOf(to)) % kRoutes];
    if (!route.link || route.to != to) route = {to, &engine_->router().link(to)};
    return *route.link;
  }

  /**
   * Frees the previous inbox record and returns the next, or null. It makes progress meanwhile, and
   * spins for up to `spinNs` if there are CPUs to spare.
   */
  const Ring::Record* next(uint64_t spinNs);
  /** Leaves the record that `next` has just given in the inbox, to be given again. */
  void putBack() { holding_ = false; }
  /** Whether the last `next` found no record but moved data, so that calling again is useful. */
  bool wasBusy() const { return busy_; }

  /**
   * Announces that the thread will sleep, so that the next frame rings its doorbell. Returns false
   * if a frame is already there.
   */
  bool arm();
  /** Call when the thread runs again after `arm`. */
  void awake();

 private:
  static constexpr size_t kRoutes = 64;
  struct Route {
    Address to;
    Link* link;
  };

  const Ring::Record* poll(uint64_t spinNs);
  void release();
  bool progress(bool idle);

  std::shared_ptr<Engine> engine_;
  Address address_;
  std::shared_ptr<Inbox> inbox_;
  Route routes_[kRoutes] = {};
  /** The link last sent on since this thread last got a frame. It is likely to send there again. */
  Link* lastSentOn_ = nullptr;
  /** The link of the last send to a thread other than this one. */
  Link* lastLink_ = nullptr;
  /** When this thread last tried to leave a CPU that it shared with the reader of `lastLink_`. */
  uint64_t movedAtNs_ = 0;
  Pacer pacer_;
  /** How many times the last `poll` checked the inbox while it spun. */
  unsigned polls_ = 0;
  bool holding_ = false;
  bool asleep_ = false;
  bool busy_ = false;
  unsigned sinceProgress_ = 0;
};

}  // namespace inuk
