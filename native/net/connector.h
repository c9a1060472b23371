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
 * pair of ranks. A Unix socket only hands over the descriptors of shared memory. All but `dial`
 * belongs to the progress thread.
 */
class Connector {
 public:
  class Delegate {
   public:
    /** Unix sockets: the descriptors of a shared object; none if there is no such object. */
    virtual std::vector<int> lend(uint64_t /* object */) { return {}; }
    /** TCP: whether no connection to that rank is wanted, or none besides the one that there is. */
    virtual bool isConnected(uint32_t /* rank */) { return true; }
    /** TCP: takes the connection to a rank that has proved the secret. */
    virtual void connected(uint32_t /* rank */, Fd) {}

   protected:
    ~Delegate() = default;
  };
  using Borrowed = std::function<void(std::vector<Fd>, pid_t owner)>;
  /**
   * The object of a call that borrows nothing. Its socket stays open, to tell when either rank
   * dies.
   */
  static constexpr uint64_t kLifeline = UINT64_MAX;
  struct Dial {
    uint32_t rank;
    Route route;
    /** For a Unix socket. */
    uint64_t object = 0;
    Borrowed borrowed = nullptr;
  };

  Connector(const Handshake::Identity& self, Delegate& delegate)
      : self_(self), delegate_(delegate) {}

  /** Returns the port, if it is a TCP address. Callers dial `alias`, if NAT leads from there. */
  uint16_t listen(const SocketAddress& address, const std::optional<SocketAddress>& alias);
  /** Any thread, which must then wake the progress thread. */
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
    /** When to call again, or with a handshake when to give that up. */
    uint64_t dueNs = 0;
    /** How many of the attempts were accepted by a system, and then never answered. */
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

  // Each returns whether the call is over.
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
