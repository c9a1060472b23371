#pragma once

#include <list>

#include "engine/offers.h"
#include "engine/router.h"
#include "shm/shared_copy.h"

namespace inuk {

/**
 * Moves large messages with no help from JavaScript. The sender makes an offer and sends a
 * rendezvous request; the receiver pulls it into memory of its choice. Each is told by a Notice.
 * The bytes are copied straight across where the system allows, and streamed over the link if not.
 */
class Bulk {
 public:
  static constexpr size_t kMostParts = 1025;

  struct Pull {
    uint32_t thread;
    uint32_t rank;
    uint64_t offer;
    std::vector<Region> parts;
    /** Where each part is in the sender. */
    std::vector<uint64_t> addresses;
  };

  Bulk(Router& router, bool singleCopy) : router_(router), singleCopy_(singleCopy) {}

  // Any thread.
  Offers& offers() { return offers_; }
  /** The memory must stay valid until the pull has landed. Wake the progress thread after this. */
  uint64_t pull(Pull pull);
  bool isPullingFor(uint32_t thread);
  /** Whether any memory of JavaScript's is being read or written. */
  bool usesLentMemory();
  /** Sequentially consistent: pairs with the progress thread's announcement of sleep. */
  bool hasWork() const { return work_.load() > 0; }

  // With the engine's progress lock held.
  void handle(uint32_t rank, Bytes frame);
  Region locate(const DataHeader& header, size_t size);
  void landed(const DataHeader& header, size_t size);
  /** Whether this process can read the memory of another rank. */
  bool canRead(uint32_t rank);
  /** A whole pull of one part, by the calling thread alone. Only the sender gets a Notice. */
  void readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into);
  /** Does a bounded amount. `idle` means that the caller may as well help a receiver. */
  bool advance(bool idle);

 private:
  struct Active {
    uint64_t id;
    Pull pull;
    /** Bytes still to come, if they are streamed. */
    size_t missing = 0;
    std::optional<SharedCopy> copy = {};
    std::optional<size_t> slot = {};
  };
  struct Help {
    uint64_t offer;
    SharedCopy copy;
  };
  enum class Step { kWaiting, kMoved, kOver };

  Step advance(Active& active);
  bool start(Active& active);
  void invite(Active& active, Inbox& sender);
  void accept(uint32_t rank, Bytes invitation);
  bool help();
  void land(uint64_t id);
  void release(Offers::Offer& offer);
  bool canCopyWith(uint32_t rank, Inbox& inbox);
  Active& find(uint64_t id);

  Router& router_;
  bool singleCopy_;
  Offers offers_;
  /** The sizes of `requested_`, `driven_` and `helping_`, added up. */
  std::atomic<size_t> work_ = 0;

  std::mutex mutex_;
  uint64_t nextId_ = 1;
  std::unordered_map<uint64_t, Active> pulls_;
  std::list<Active*> requested_;

  /** Pulls that are not started, or that this side copies. */
  std::list<Active*> driven_;
  std::list<Help> helping_;
  std::unordered_map<uint32_t, bool> readable_;
  uint32_t slotsInUse_ = 0;
  uint32_t rounds_[Inbox::kClaimSlots] = {};
};

}  // namespace inuk
