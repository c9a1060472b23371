#include "engine/progress_thread.h"

#include <pthread.h>

#include <algorithm>

#include "base/signals.h"

namespace inuk {
namespace {

constexpr uint64_t kSetupDeadlinesNs = 10'000'000;
constexpr uint64_t kSecondNs = 1'000'000'000;
// While data flows, new connections are served at least once in this many passes.
constexpr int kPassesPerRest = 64;

}  // namespace

void ProgressThread::start() {
  SignalsBlocked inherited;
  thread_ = std::thread([this] { run(); });
  pthread_setname_np(thread_.native_handle(), "inuk-progress");
}

void ProgressThread::stop() {
  if (stopping_.exchange(true) || !thread_.joinable()) return;
  bell_.ring();
  thread_.join();
}

void ProgressThread::wake(bool urgent) {
  // Sequentially consistent: `waitForWork` announces sleep and then looks for work; our caller has
  // left work and now looks for a sleeper. One of the two sees the other.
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
    waitForWork(nap);
  }
}

void ProgressThread::waitForWork(bool nap) {
  watched_.assign(1, {bell_.fd(), POLLIN, 0});
  uint64_t timeoutNs = work_.watchSetup(watched_) ? kSetupDeadlinesNs : UINT64_MAX;
  size_t setupEnd = watched_.size();

  state_.store(nap ? State::kNapping : State::kAsleep);
  timeoutNs = std::min(timeoutNs, nap ? kNapNs : work_.prepareSleep(watched_));
  timespec timeout{static_cast<time_t>(timeoutNs / kSecondNs),
                   static_cast<long>(timeoutNs % kSecondNs)};
  ppoll(watched_.data(), watched_.size(), timeoutNs == UINT64_MAX ? nullptr : &timeout, nullptr);
  state_.store(State::kRunning);

  std::span<const pollfd> polled(watched_);
  if (polled[0].revents) bell_.clear();
  if (!nap) work_.endSleep(polled.subspan(setupEnd));
  work_.serveSetup(polled.subspan(1, setupEnd - 1));
}

}  // namespace inuk
