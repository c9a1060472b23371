#pragma once

#include <list>

#include "engine/offers.h"
#include "engine/router.h"

namespace inuk {

/**
 * Moves large messages by rendezvous, with no help from JavaScript. The sender makes an offer and
 * sends a rendezvous request; the receiver pulls the offer into memory of its choice. A Notice
 * tells each side when that is done. The receiver reads the sender's memory directly if its
 * transport can, and otherwise asks the sender to stream the bytes.
 */
class Bulk {
 public:
  static constexpr size_t kMaxParts = 1025;

  explicit Bulk(Router& router) : router_(router) {}

  // Any thread may call these.
  Offers& offers() { return offers_; }
  /**
   * Exposes an offer to the rank that will pull it, if the transport can. Call it just before the
   * rendezvous request is sent.
   */
  void expose(Offers::Offer& offer, uint32_t rank);
  /**
   * Queues a pull, and returns its id. Its memory must stay valid until the Fetched notice. The
   * caller must then wake the progress thread.
   */
  uint64_t pull(Pull pull);
  bool isPullingFor(uint32_t thread);
  /** Whether an offer or a pull still reads or writes memory that JavaScript owns. */
  bool usesLentMemory();
  /** Sequentially consistent: pairs with the progress thread's announcement of sleep. */
  bool hasWork() const { return work_.load() > 0; }

  // Call these with the engine's progress lock held.
  void handle(uint32_t rank, Bytes frame);
  Region locate(const DataHeader& header, size_t size);
  void pieceReceived(const DataHeader& header, size_t size);
  /** Whether `readNow` can read the memory of another rank. */
  bool canRead(uint32_t rank);
  /**
   * Pulls an offer of one part within the call, on the calling thread alone. Only the sender gets a
   * Notice.
   */
  void readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into);
  /** Advances the pulls by a bounded amount, and returns whether anything moved. */
  bool advance();

 private:
  struct Active {
    uint64_t id;
    Pull pull;
    /** Bytes still to come, if they are streamed. */
    size_t missing = 0;
    std::unique_ptr<Transfer> transfer = {};
  };

  Transfer::Step advance(Active& active);
  bool start(Active& active);
  void keepKeys(uint32_t rank, Bytes frame);
  void finishPull(uint64_t id);
  void release(Offers::Offer& offer);
  Active& find(uint64_t id);

  Router& router_;
  Offers offers_;
  /** The sizes of `requested_` and `driven_`, added up. */
  std::atomic<size_t> work_ = 0;

  std::mutex mutex_;
  uint64_t nextId_ = 1;
  std::unordered_map<uint64_t, Active> pulls_;
  std::list<Active*> requested_;

  /** The pulls that `advance` drives: those not yet started, and those that have a Transfer. */
  std::list<Active*> driven_;
  /** The keys that senders have sent for offers not yet pulled, by rank and offer. */
  std::map<std::pair<uint32_t, uint64_t>, std::vector<RemoteMemory>> exposed_;
};

}  // namespace inuk
