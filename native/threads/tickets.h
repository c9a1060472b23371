#pragma once

#include <mutex>
#include <unordered_map>
#include <unordered_set>

#include "base/protocol.h"

namespace inuk {

/**
 * Settles races between a thread that withdraws a request and another that serves it: whoever takes
 * the request's ticket has won. Any thread may call it.
 */
class Tickets {
 public:
  void issue(uint32_t thread, uint64_t ticket) {
    std::lock_guard lock(mutex_);
    open_[thread].insert(ticket);
  }

  bool take(uint32_t thread, uint64_t ticket) {
    std::lock_guard lock(mutex_);
    return open_[thread].erase(ticket) > 0;
  }

  void takeAll(uint32_t thread) {
    std::lock_guard lock(mutex_);
    open_.erase(thread);
  }

 private:
  std::mutex mutex_;
  std::unordered_map<uint32_t, std::unordered_set<uint64_t>> open_;
};

}  // namespace inuk
