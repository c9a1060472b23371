#pragma once

#include <sys/timerfd.h>
#include <unistd.h>

#include "net/socket.h"

namespace inuk {

/**
 * Shuts down the connections to hosts that have stopped answering. Only the progress thread may use
 * it.
 */
class SilenceWatch {
 public:
  /** `socket` must stay open for as long as `check` is called. With 0 seconds it is not watched. */
  void add(int socket, int seconds) {
    if (seconds == 0) return;
    watched_.push_back({socket, seconds});
    if (timer_) return;
    timer_ =
        Fd::checked(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), "create a timer");
    itimerspec everySecond{{1, 0}, {1, 0}};
    timerfd_settime(timer_.get(), 0, &everySecond, nullptr);
  }

  /** A descriptor that is readable when `check` is due, or -1 while nothing is watched. */
  int fd() const { return timer_.get(); }

  /** Shuts down each silent connection. Whoever reads from that socket then reports the loss. */
  void check() const {
    uint64_t ticks;
    if (read(fd(), &ticks, sizeof ticks) <= 0) return;
    for (auto [socket, seconds] : watched_) {
      if (isPeerSilent(socket, seconds)) shutdown(socket, SHUT_RDWR);
    }
  }

 private:
  Fd timer_;
  std::vector<std::pair<int, int>> watched_;
};

}  // namespace inuk
