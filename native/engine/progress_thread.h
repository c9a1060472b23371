#pragma once

#include <poll.h>

#include <atomic>
#include <thread>
#include <vector>

#include "base/system.h"

namespace inuk {

/**
 * Makes progress when no JavaScript thread does.
 *
 * While one is polling, being woken by every packet would only take a CPU from it, so this thread
 * naps, deaf to traffic, and looks in between naps. Once the polling stops it sleeps on the
 * traffic itself, for as long as there is none.
 */
class ProgressThread {
 public:
  class Work {
   public:
    virtual bool progress(bool idle) = 0;
    /** Connections being set up, which are always this thread's. True if they have deadlines. */
    virtual bool watchSetup(std::vector<pollfd>& watched) = 0;
    virtual void serveSetup(std::span<const pollfd> polled) = 0;
    /** Appends whatever signals new work, and returns the longest safe sleep in nanoseconds. */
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

  // Any thread.

  /** Call after leaving work behind. Only an `urgent` call cuts a nap short. */
  void wake(bool urgent);
  /** Call while polling with work in hand. */
  void notePolling() {
    // Relaxed: a hint. A wrong one costs a nap or a wake-up, never a message.
    if (!polled_.load(std::memory_order_relaxed)) polled_.store(true, std::memory_order_relaxed);
  }
  /** Call before going to sleep. */
  void handOver();

 private:
  enum class State { kRunning, kNapping, kAsleep };

  void run();
  void rest(bool nap);

  Work& work_;
  Bell bell_;
  std::atomic<State> state_ = State::kRunning;
  std::atomic<bool> polled_ = false;
  std::atomic<bool> stopping_ = false;
  std::vector<pollfd> watched_;
  std::thread thread_;
};

}  // namespace inuk
