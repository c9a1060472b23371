#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <unordered_map>
#include <vector>

#include "base/system.h"
#include "engine/remote_memory.h"

namespace inuk {

/** The memory of large messages that have been offered and not yet taken. Any thread. */
class Offers {
 public:
  struct Offer {
    uint64_t id;
    /** Who is told once it has been taken. */
    uint32_t thread;
    std::vector<Region> parts;
    bool borrowed;
    /** Behind `parts` if they were copied: the first for small copies, the second for large. */
    std::unique_ptr<std::byte[]> heap = {};
    Mapping pages = {};
    bool claimed = false;
    /** One for each part, if a transport has exposed them. Last, so that they go before the pages.
     */
    std::vector<std::unique_ptr<Registration>> registrations = {};
  };

  /** Without `copy`, the memory must stay valid until the offer has been removed. */
  std::shared_ptr<Offer> add(uint32_t thread, std::vector<Region> parts, bool copy);
  /** Throws ERR_PROTOCOL if there is none. */
  std::shared_ptr<Offer> find(uint64_t id);
  /** For its one pull from within this process: where its parts are. Throws unless they fit `into`.
   */
  std::vector<uint64_t> claim(uint64_t id, const std::vector<Region>& into);
  void remove(Offer& offer);
  /** With no thread: from any. */
  bool borrowsFrom(std::optional<uint32_t> thread);

 private:
  void capture(Offer& offer);
  Mapping takePages(size_t size);

  std::mutex mutex_;
  uint64_t nextId_ = 1;
  std::unordered_map<uint64_t, std::shared_ptr<Offer>> open_;
  /** Fresh pages cost several times the copy into them, so recent ones are kept. */
  std::vector<Mapping> spare_;
  size_t spareBytes_ = 0;
};

}  // namespace inuk
