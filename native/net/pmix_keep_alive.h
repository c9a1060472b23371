#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>

#include "net/pmix.h"

namespace inuk {

/**
 * Keeps PMIx fences from timing out. Slurm fails a fence that has waited for PMIxTimeout, which is
 * 300 s by default. So while a rank is busy outside a job, a thread joins a fence for it every few
 * seconds, and says "not yet". The ranks that wait then try again. src/launch/foreign/task.ts has
 * the waiting side, and uses the same keys and the same "not yet" value.
 */
class PmixKeepAlive : public std::enable_shared_from_this<PmixKeepAlive> {
 public:
  /**
   * Starts the thread. `round` is the number of the next fence. Nothing else may use `pmix` until
   * `stop`.
   */
  void start(std::shared_ptr<const Pmix> pmix, uint32_t round) {
    round_ = round;
    // The thread is detached, since the process may exit while it waits in a fence.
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
