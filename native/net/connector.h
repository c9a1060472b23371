#pragma once

#include <poll.h>

#include <functional>
#include <list>
#include <mutex>
#include <optional>

#include "net/handshake.h"
#include "net/silence_watch.h"

namespace inuk {

/**
 * Makes and accepts a transport's connections. A TCP connection goes to the delegate, one for each
 * pair of ranks. A Unix socket only hands over the descriptors of shared memory. A "call" is one
 * connection while it is being set up. Once the engine has started, only the progress thread may
 * use this class, except for `dial`.
 */
class Connector {
 public:
  class Delegate {
   public:
    /**
     * Returns the descriptors of a shared object for a caller on a Unix socket, or none if there is
     * no such object.
     */
    virtual std::vector<int> lend(uint64_t /* object */) { return {}; }
    /**
     * Returns true if no new TCP connection to that rank is wanted: there is one, or none is
     * needed.
     */
    virtual bool isConnected(uint32_t /* rank */) { return true; }
    /** Takes the TCP connection to a rank that has proved that it knows the job's secret. */
    virtual void connected(uint32_t /* rank */, Fd) {}

   protected:
    ~Delegate() = default;
  };
  using Borrowed = std::function<void(std::vector<Fd>, pid_t owner)>;
  /**
   * The `object` of a call that asks for no shared memory. Its socket stays open, so that each rank
   * sees when the other dies.
   */
  static constexpr uint64_t kLivenessLink = UINT64_MAX;
  struct Dial {
    uint32_t rank;
    Route route;
    /** On a Unix socket, the shared object whose descriptors are passed to `borrowed`. */
    uint64_t object = 0;
    Borrowed borrowed = nullptr;
  };

  Connector(const Handshake::Identity& self, Delegate& delegate)
      : self_(self), delegate_(delegate) {}

  /**
   * Listens, and returns the port if the address is TCP. `alias` is the address that peers dial if
   * this rank is behind NAT.
   */
  uint16_t listen(const SocketAddress& address, const std::optional<SocketAddress>& alias);
  /** Queues a call. Any thread may do so, and must then wake the progress thread. */
  void dial(Dial dial);

  /** Appends what to poll. Returns whether `serve` also has deadlines to keep. */
  bool watch(std::vector<pollfd>& watched);
  /** Takes the entries that `watch` appended, after the poll. Throws if a rank is out of reach. */
  void serve(std::span<const pollfd> polled);

 private:
  struct Listener {
    Fd socket;
    SocketAddress address;
    std::optional<Destination> alias;
  };
  struct Outgoing {
    Dial dial;
    std::optional<Handshake> handshake = {};
    size_t attempts = 0;
    /** When to try again or, while there is a handshake, when that times out. */
    uint64_t dueNs = 0;
    /** How many attempts the peer's kernel accepted, but the peer never answered. */
    size_t unanswered = 0;
    bool wasRoundUnanswered = false;

    const SocketAddress& address() const { return dial.route[attempts % dial.route.size()]; }
    size_t round() const { return attempts / dial.route.size(); }
  };
  struct Lifeline {
    uint32_t rank;
    Fd socket;
  };
  struct Incoming {
    Handshake handshake;
    bool isLocal;
    int silenceSeconds;
    uint64_t deadlineNs;
  };

  // Each returns whether the call is over, and can be removed.
  bool serve(Outgoing& call, bool ready);
  bool serve(Incoming& call, bool ready);
  bool retry(Outgoing& call);
  void answer(Incoming& call);
  void accept(const Listener& listener);

  Handshake::Identity self_;
  Delegate& delegate_;
  std::vector<Listener> listeners_;
  std::list<Outgoing> outgoing_;
  std::list<Incoming> incoming_;
  std::vector<Lifeline> lifelines_;
  SilenceWatch silenceWatch_;
  std::mutex mutex_;
  std::list<Outgoing> requested_;
};

}  // namespace inuk
