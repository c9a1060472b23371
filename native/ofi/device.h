#pragma once

#include <unordered_set>

#include "ofi/library.h"

namespace inuk::ofi {

/** An operation that has been posted to libfabric. It must not move until it has completed. */
class Operation {
 public:
  Operation() = default;
  Operation(const Operation&) = delete;
  virtual ~Operation() = default;

  /**
   * Is called with the progress lock held. `error` is 0 or a libfabric error code, and `length` is
   * the size of a received message.
   */
  virtual void complete(int error, size_t length) = 0;

 private:
  friend class Device;
  struct Context {
    /** Scratch space that the provider owns, under FI_CONTEXT and FI_CONTEXT2. */
    void* reserved[8];
    Operation* owner;
    bool isReceive;
  } context_ = {{}, this, false};
};

/**
 * One reliable-datagram endpoint, with its domain, address vector and completion queue. Any thread
 * may call it: one lock serializes all calls to libfabric, as FI_THREAD_DOMAIN asks.
 *
 * A function that posts returns 0, -EAGAIN or another of libfabric's errors. Once the device has
 * been closed, each returns -EAGAIN.
 */
class Device : public std::enable_shared_from_this<Device> {
 public:
  /** Memory that is registered, where the provider needs that. */
  class Memory final : public Registration {
   public:
    ~Memory() override;

   private:
    friend class Device;
    std::shared_ptr<Device> device_;
    abi::Mr* mr_ = nullptr;
    void* descriptor_ = nullptr;
  };
  /** Bytes within a Memory. */
  struct Local {
    const Memory& memory;
    Region bytes;
  };
  /** The target of an access: a peer, and a place in memory that the peer has exposed. */
  struct Remote {
    uint64_t peer, address, key;
  };
  /**
   * Describes an atomic access. Its `operands` hold the values and then, for a comparison, the
   * expected value.
   */
  struct Atomic {
    enum Form { kUpdate, kFetch, kCompare };
    Form form;
    abi::Datatype type;
    abi::AtomicOp op;
    size_t count;
  };

  /**
   * Opens a device from `listDevices`. With the setting `polls` it has no `waitFd`. Throws
   * ERR_FABRIC.
   */
  static std::shared_ptr<Device> open(const Settings& settings, uint32_t peers);
  ~Device();
  /** Ends every operation and registration, with no completions. */
  void close();

  /**
   * Sets close-on-exec on the provider's sockets, which a rank's children would otherwise inherit.
   * Call it after each new connection.
   */
  void hideDescriptorsFromChildren() const;

  /** Names the provider and the domain, for error messages. */
  const std::string& title() const { return title_; }
  const DeviceInfo& features() const { return features_; }
  size_t injectSize() const { return features_.info->tx_attr->inject_size; }
  size_t maxMessage() const { return features_.info->ep_attr->max_msg_size; }
  size_t maxReceives() const { return features_.info->rx_attr->size; }
  uint32_t addressFormat() const { return features_.info->addr_format; }

  /** Writes the endpoint's address, and returns its size. */
  size_t name(Region into);
  /** Returns the address by which operations name the peer. Throws ERR_FABRIC. */
  uint64_t addPeer(Bytes name);

  /**
   * These register memory, for this rank's own operations and for peers' accesses respectively.
   * Each returns null if the provider refuses.
   */
  std::unique_ptr<Memory> registerLocal(Region bytes);
  std::unique_ptr<Memory> registerRemote(Region bytes, bool writable);

  ssize_t receive(Local into, Operation& operation);
  ssize_t inject(uint64_t peer, Bytes bytes);
  ssize_t send(uint64_t peer, Local from, Operation& operation);
  ssize_t read(const Remote& from, Local into, Operation& operation);
  /**
   * Posts a write. It completes once the target can see the data or, without `hasDeliveryComplete`,
   * once the target's network card has it.
   */
  ssize_t write(const Remote& to, Local from, Operation& operation);
  /** A fetch or a comparison leaves what it found in the element after its operands. */
  ssize_t atomic(const Remote& at, const Atomic& what, Local operands, Operation& operation);
  bool supports(const Atomic& what);

  /** Makes progress, and completes some operations. Returns whether there were any. */
  bool poll();
  /** How many operations other than receives are under way. */
  size_t inFlight() const { return inFlight_.load(); }
  /**
   * A descriptor that, after a `tryWait`, is readable when `poll` has work. It is -1 if the
   * provider has none.
   */
  int waitFd() const { return waitFd_.load(); }
  /** Whether it is safe to sleep on `waitFd`. */
  bool tryWait();

 private:
  explicit Device(const Settings& settings);
  void openEndpoint(uint32_t peers, bool wantsWaitFd);
  void openQueue(bool wantsWaitFd);
  void check(ssize_t status, const char* action) const;
  void closeLocked();
  std::unique_ptr<Memory> registerMemory(Region bytes, uint64_t access);
  uint64_t nextKey();
  template <class Post>
  ssize_t transmit(Operation& operation, Post post);
  static void closeAllAtExit();

  /**
   * The lowest free descriptor before the device was opened. The provider has no lower one, unless
   * one was closed since.
   */
  int firstDescriptor_;
  DeviceInfo features_;
  int mrMode_;
  std::string title_;
  size_t maxInFlight_;
  Secret keySecret_;
  uint64_t keysMade_ = 0;
  std::atomic<int> waitFd_ = -1;
  std::atomic<size_t> inFlight_ = 0;

  std::mutex mutex_;
  abi::Fabric* fabric_ = nullptr;
  abi::Domain* domain_ = nullptr;
  abi::Av* av_ = nullptr;
  abi::Cq* cq_ = nullptr;
  abi::Ep* ep_ = nullptr;
  std::unordered_set<abi::Mr*> registered_;
};

}  // namespace inuk::ofi
