#include "engine/progress_thread.h"

#include <pthread.h>
#include <signal.h>

namespace inuk {
namespace {

// Work that a thread leaves behind when it starts to compute waits for at most two naps.
constexpr timespec kNap{0, 500'000};
constexpr timespec kCallDeadlines{0, 10'000'000};
constexpr timespec kNoWait{0, 0};
// New connections get a look at least this often while data flows.
constexpr int kPassesPerRest = 64;

}  // namespace

void ProgressThread::start() {
  // Signals are for Node's threads.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  try {
    thread_ = std::thread([this] { run(); });
  } catch (...) {
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
    throw;
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  pthread_setname_np(thread_.native_handle(), "inuk-progress");
}

void ProgressThread::stop() {
  if (stopping_.exchange(true) || !thread_.joinable()) return;
  bell_.ring();
  thread_.join();
}

void ProgressThread::wake(bool urgent) {
  // Sequentially consistent: `rest` announces sleep and then looks for work; our caller has left
  // work and now looks for a sleeper. One of the two sees the other.
  State asleep = State::kAsleep;
  if (urgent ||
      (state_.load() == asleep && state_.compare_exchange_strong(asleep, State::kRunning))) {
    bell_.ring();
  }
}

void ProgressThread::handOver() {
  polled_.store(false, std::memory_order_relaxed);
  State napping = State::kNapping;
  if (state_.load() == napping && state_.compare_exchange_strong(napping, State::kRunning)) {
    bell_.ring();
  }
}

void ProgressThread::run() {
  while (!stopping_.load()) {
    bool nap = polled_.exchange(false, std::memory_order_relaxed);
    for (int i = 0; !nap && i < kPassesPerRest && work_.progress(false); i++) {
      nap = polled_.load(std::memory_order_relaxed);
    }
    rest(nap);
  }
}

void ProgressThread::rest(bool nap) {
  watched_.assign(1, {bell_.fd(), POLLIN, 0});
  const timespec* timeout = work_.watchCalls(watched_) ? &kCallDeadlines : nullptr;
  size_t calls = watched_.size();

  state_.store(nap ? State::kNapping : State::kAsleep);
  Work::Sleep sleep = nap ? Work::Sleep::kBrief : work_.prepareSleep(watched_);
  if (sleep != Work::Sleep::kDeep) timeout = sleep == Work::Sleep::kBrief ? &kNap : &kNoWait;
  ppoll(watched_.data(), watched_.size(), timeout, nullptr);
  state_.store(State::kRunning);

  std::span<const pollfd> polled(watched_);
  if (polled[0].revents) bell_.clear();
  if (!nap) work_.endSleep(polled.subspan(calls));
  work_.serveCalls(polled.subspan(1, calls - 1));
}

}  // namespace inuk
