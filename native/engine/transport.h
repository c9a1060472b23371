// The one interface between the engine and a way of reaching other ranks. docs/extending.md says
// how to add a transport.
#pragma once

#include <map>
#include <memory>

#include "engine/link.h"
#include "engine/remote_memory.h"
#include "net/handshake.h"
#include "rma/access.h"

namespace inuk {

class Offers;
class Router;

/** Takes the frames that a transport has received. Call it with the progress lock held. */
class FrameSink {
 public:
  virtual void deliver(Address from, uint32_t toThread, Bytes frame) = 0;
  /**
   * Returns the memory for a piece of a large message. Throws if no pull has asked for the piece.
   */
  virtual Region locate(const DataHeader& header, size_t size) = 0;
  virtual void pieceReceived(const DataHeader& header, size_t size) = 0;

 protected:
  ~FrameSink() = default;
};

/** The parts of the engine that a transport may use. They outlive every call to the transport. */
struct TransportContext {
  Handshake::Identity self;
  Router& router;
  FrameSink& sink;
  Offers& offers;
  std::mutex& progressMutex;
  /**
   * Returns the descriptors of an inbox or of a window's part, or none if there is no such object.
   */
  std::function<std::vector<int>(uint64_t object)> lend;
};

/** A receiver's request for a large message that a sender has offered. */
struct Pull {
  uint32_t thread;
  uint32_t rank;
  uint64_t offer;
  std::vector<Region> parts;
  /** Where each part is in the sender's address space. */
  std::vector<uint64_t> addresses;
  /**
   * The key of each part, from the sender's `expose`. It is empty if the sender has exposed none.
   */
  std::vector<RemoteMemory> exposed = {};
};

/** A pull in progress that reads the sender's memory directly, with no streaming. */
class Transfer {
 public:
  enum class Step { kWaiting, kMoved, kOver };

  virtual ~Transfer() = default;
  /** Does a bounded amount of the transfer. It is called with the progress lock held. */
  virtual Step advance() = 0;
};

/** For `Transport::prepareSleep`: nothing but a descriptor needs to end the sleep. */
inline constexpr uint64_t kNoTimeout = UINT64_MAX;

/**
 * Carries frames to and from some of the job's ranks. Only `listen` and `link` are required. Where
 * a transport has no direct access to memory, the engine uses frames: it streams large messages
 * over the link, and has the target's engine serve accesses to windows.
 *
 * An Error that a transport throws while the engine makes progress ends the job.
 */
class Transport {
 public:
  using Borrowed = std::function<void(std::vector<Fd>, pid_t owner)>;
  /**
   * Reports that an access is done. With `needsFlush`, a put has reached its target, but is sure to
   * be visible only after a later frame.
   */
  using AccessDone = std::function<void(Bytes result, bool needsFlush)>;

  virtual ~Transport() = default;

  /**
   * Starts to listen, before the engine starts, and returns the TCP port, if any. `alias` is the
   * address that peers dial if this rank is behind NAT.
   */
  virtual uint16_t listen(const SocketAddress& address,
                          const std::optional<SocketAddress>& alias) = 0;

  // Sending. Any thread may call these.

  /**
   * Returns the link to a thread of another rank. It is created on first use, and lives as long as
   * the transport.
   */
  virtual Link& link(Address to) = 0;
  /**
   * Makes each of this rank and `rank` fault if the other dies, even if they exchange no frames.
   */
  virtual void watch(uint32_t rank) { link(addressOf(rank, 0)); }

  // Setting up connections. The progress thread calls these, without the progress lock.

  /** Appends descriptors to poll. Returns whether `serveSetup` also has deadlines to keep. */
  virtual bool watchSetup(std::vector<pollfd>&) { return false; }
  /** Takes the entries that `watchSetup` appended, after the poll. */
  virtual void serveSetup(std::span<const pollfd>) {}

  // Receiving. These are called with the progress lock held.

  /**
   * Does a bounded amount of work, and returns whether anything moved. Threads poll a transport
   * only while it has work counted with `Router::addWork`. `idle` says that the caller has nothing
   * else to do.
   */
  virtual bool progress(bool /* idle */) { return false; }
  /** Appends descriptors that signal work. Returns the longest safe sleep, in nanoseconds. */
  virtual uint64_t prepareSleep(std::vector<pollfd>&) { return kNoTimeout; }
  /** Handles an Op::kTransport frame, which the same transport on `rank` has sent. */
  virtual void handle(uint32_t rank, Bytes) { throwUnknownRequest(rank); }
  /** After this returns, nothing reads or writes memory that was exposed or pulled into. */
  virtual void stop() {}

  // Direct access to another rank's memory.

  /**
   * Lets the job's ranks read memory, or also write it. Returns null if the transport cannot. Any
   * thread may call it.
   */
  virtual std::unique_ptr<Registration> expose(Region, bool /* writable */) { return nullptr; }
  /**
   * Returns false until it is known whether `startRead` can read that rank. It is called with the
   * progress lock held.
   */
  virtual bool isReadyToRead(uint32_t /* rank */) { return true; }
  /**
   * Starts to read an offer, or returns null if it must be streamed. The pull outlives the
   * transfer. It is called with the progress lock held.
   */
  virtual std::unique_ptr<Transfer> startRead(const Pull&) { return nullptr; }
  /** Whether `readNow` works for that rank. It is called with the progress lock held. */
  virtual bool canReadNow(uint32_t /* rank */) { return false; }
  /** Reads a peer's memory within the call. It is called with the progress lock held. */
  virtual void readNow(uint32_t /* rank */, uint64_t /* address */, Region /* into */) {}
  /**
   * Reports that an offer of this rank has been taken, and that its memory is about to be freed. It
   * is called with the progress lock held.
   */
  virtual void forgetOffer(uint64_t /* offer */) {}
  /**
   * Starts an access to a part that `rank` has exposed, or returns false to have it sent as frames.
   * The access is contiguous and within the part. It must take effect after earlier accesses that
   * it overlaps, and before later frames arrive. `done` runs with the progress lock held, once the
   * access has taken effect. Any thread may call this.
   */
  virtual bool startAccess(uint32_t /* rank */, const RemoteMemory& /* part */, const Access&,
                           Bytes /* data */, AccessDone /* done */) {
    return false;
  }
  /** Whether it is worth asking a rank to expose its part of a window. Any thread may call it. */
  virtual bool hasRemoteAccess() const { return false; }
  /** Fetches the descriptors of a peer's part of a window, to map it. Any thread may call it. */
  virtual void borrow(uint32_t /* rank */, uint64_t /* part */, Borrowed) {
    throw Error("ERR_INVALID_ARGUMENT", "only a part of a rank that shares memory can be mapped.");
  }
};

/** Names and values that JavaScript and a transport exchange. */
using Settings = std::map<std::string, std::string>;

/** Registers a transport under its name. Define one such object in the transport's source. */
class TransportKind {
 public:
  using Open = std::unique_ptr<Transport> (*)(const TransportContext&, const Settings&);
  /** Lists the devices on which the transport could be opened, each as the settings for `open`. */
  using Discover = std::vector<Settings> (*)();

  TransportKind(const char* name, Open open, Discover discover = nullptr)
      : open(open), discover(discover) {
    all()[name] = this;
  }

  /** The usual `Open` function, which constructs a T from the context and the settings. */
  template <class T>
  static std::unique_ptr<Transport> make(const TransportContext& context,
                                         const Settings& settings) {
    return std::make_unique<T>(context, settings);
  }

  static std::map<std::string, const TransportKind*>& all() {
    static auto& kinds = *new std::map<std::string, const TransportKind*>;
    return kinds;
  }

  static const TransportKind& named(const std::string& name) {
    auto found = all().find(name);
    if (found != all().end()) return *found->second;
    throw Error("ERR_INVALID_ARGUMENT", "the addon has no transport \"" + name + "\".");
  }

  const Open open;
  const Discover discover;
};

}  // namespace inuk
