#pragma once

#include <poll.h>

#include <atomic>
#include <thread>
#include <vector>

#include "base/system.h"

namespace inuk {

/**
 * The background thread that makes progress when no JavaScript thread does.
 *
 * While a JavaScript thread is polling, waking for every packet would only take a CPU from it. So
 * this thread then naps: it sleeps for kNapNs without watching for traffic, and checks between naps
 * whether the polling goes on. Once that stops, it sleeps until there is traffic.
 */
class ProgressThread {
 public:
  class Work {
   public:
    virtual bool progress(bool idle) = 0;
    /**
     * Appends the descriptors of connections being set up, which only this thread serves. Returns
     * whether any has a deadline.
     */
    virtual bool watchSetup(std::vector<pollfd>& watched) = 0;
    virtual void serveSetup(std::span<const pollfd> polled) = 0;
    /**
     * Appends the descriptors that signal new work, and returns the longest safe sleep in
     * nanoseconds.
     */
    virtual uint64_t prepareSleep(std::vector<pollfd>& watched) = 0;
    virtual void endSleep(std::span<const pollfd> polled) = 0;

   protected:
    ~Work() = default;
  };

  /** Work that a thread leaves behind when it starts to compute waits for at most two naps. */
  static constexpr uint64_t kNapNs = 500'000;

  explicit ProgressThread(Work& work) : work_(work) {}

  void start();
  void stop();

  // Any thread may call these.

  /**
   * Wakes the progress thread; call it after queueing work. Only an `urgent` call cuts a nap short.
   */
  void wake(bool urgent);
  /**
   * Tells the progress thread that the caller is polling and doing the work, so that it may nap.
   */
  void notePolling() {
    // Relaxed: the flag is a hint. A wrong value costs a nap or a wake-up, never a message.
    if (!polled_.load(std::memory_order_relaxed)) polled_.store(true, std::memory_order_relaxed);
  }
  /** Ends a nap, so that the progress thread takes over. A thread calls it before it sleeps. */
  void handOver();

 private:
  enum class State { kRunning, kNapping, kAsleep };

  void run();
  void waitForWork(bool nap);

  Work& work_;
  Bell bell_;
  std::atomic<State> state_ = State::kRunning;
  std::atomic<bool> polled_ = false;
  std::atomic<bool> stopping_ = false;
  std::vector<pollfd> watched_;
  std::thread thread_;
};

}  // namespace inuk
