// Scope guards that keep our threads and foreign libraries from taking signals, which belong to
// Node and to the application.
#pragma once

#include <pthread.h>
#include <signal.h>

namespace inuk {

/**
 * While this object lives, blocks all signals on the calling thread. Threads started meanwhile
 * inherit the mask.
 */
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_;
};

/** When destroyed, restores the signal handlers that a foreign library replaced during its life. */
class SignalHandlersKept {
 public:
  SignalHandlersKept() {
    for (int signal = 1; signal < kStandardSignals; signal++)
      sigaction(signal, nullptr, &before_[signal]);
  }
  SignalHandlersKept(const SignalHandlersKept&) = delete;
  ~SignalHandlersKept() {
    for (int signal = 1; signal < kStandardSignals; signal++) {
      struct sigaction now = {};
      sigaction(signal, nullptr, &now);
      if (now.sa_handler != before_[signal].sa_handler)
        sigaction(signal, &before_[signal], nullptr);
    }
  }

 private:
  static constexpr int kStandardSignals = 32;
  struct sigaction before_[kStandardSignals] = {};
};

}  // namespace inuk
