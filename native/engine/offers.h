#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <unordered_map>
#include <vector>

#include "base/system.h"
#include "engine/remote_memory.h"

namespace inuk {

/**
 * Holds the large messages that this rank has offered and no receiver has taken yet. Any thread may
 * call it.
 */
class Offers {
 public:
  struct Offer {
    uint64_t id;
    /** The thread that gets the Taken notice. */
    uint32_t thread;
    std::vector<Region> parts;
    bool borrowed;
    /**
     * The storage of `parts` if they were copied: `heap` for a small copy, `pages` for a large one.
     */
    std::unique_ptr<std::byte[]> heap = {};
    Mapping pages = {};
    bool claimed = false;
    /**
     * One registration for each part, if a transport has exposed them. It is the last member, so
     * that they are released before the pages.
     */
    std::vector<std::unique_ptr<Registration>> registrations = {};
  };

  /** Adds an offer. Without `copy`, its memory must stay valid until the offer has been removed. */
  std::shared_ptr<Offer> add(uint32_t thread, std::vector<Region> parts, bool copy);
  /** Throws ERR_PROTOCOL if there is no such offer. */
  std::shared_ptr<Offer> find(uint64_t id);
  /**
   * Returns the addresses of an offer's parts, for a pull within this process. Throws if the offer
   * has been claimed before, or if the sizes of its parts differ from those of `into`.
   */
  std::vector<uint64_t> claim(uint64_t id, const std::vector<Region>& into);
  void remove(Offer& offer);
  /** Whether an open offer uses that thread's memory in place, or with nullopt any thread's. */
  bool borrowsFrom(std::optional<uint32_t> thread);

 private:
  void capture(Offer& offer);
  Mapping takePages(size_t size);

  std::mutex mutex_;
  uint64_t nextId_ = 1;
  std::unordered_map<uint64_t, std::shared_ptr<Offer>> open_;
  /**
   * The mappings of recent offers, kept for reuse: fresh pages cost several times the copy into
   * them.
   */
  std::vector<Mapping> spare_;
  size_t spareBytes_ = 0;
};

}  // namespace inuk
