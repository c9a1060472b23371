#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>

#include "net/pmix.h"

namespace inuk {

/**
 * Slurm fails a fence that has waited for PMIxTimeout, which is 300 s by default. So while a rank
 * is busy outside a job, a thread joins a fence for it every few seconds, and says "not yet". The
 * ranks that wait then try again. src/launch/foreign/task.ts has the other half, and the same
 * constants.
 */
class PmixKeepAlive : public std::enable_shared_from_this<PmixKeepAlive> {
 public:
  /** `round` is the number of the next fence. Nothing else may use the store until `stop`. */
  void start(std::shared_ptr<const Pmix> pmix, uint32_t round) {
    round_ = round;
    // Detached, since the process may exit while it waits.
    std::thread([self = shared_from_this(), pmix] { self->run(*pmix); }).detach();
  }

  /** Waits for a fence that is under way, and returns the number of the next. */
  uint32_t stop() {
    std::lock_guard lock(mutex_);
    isStopped_ = true;
    stopped_.notify_one();
    return round_;
  }

 private:
  static constexpr std::chrono::seconds kInterval{2};

  void run(const Pmix& pmix) {
    std::unique_lock lock(mutex_);
    try {
      while (!stopped_.wait_for(lock, kInterval, [this] { return isStopped_; })) {
        pmix.put("inuk" + std::to_string(round_++), ".");
        pmix.fence();
      }
    } catch (const Error&) {
      // The main thread meets the same error at its next fence.
    }
  }

  std::mutex mutex_;
  std::condition_variable stopped_;
  bool isStopped_ = false;
  uint32_t round_ = 0;
};

}  // namespace inuk
