#pragma once

#include <sys/socket.h>

#include "net/stream_link.h"

namespace inuk {

/** The sending half of the TCP connection to one rank. Frames wait here until there is one. */
class TcpLink final : public StreamLink {
 public:
  using StreamLink::StreamLink;

  void connect(Fd socket) {
    std::lock_guard lock(mutex_);
    socket_ = std::move(socket);
  }

  bool isConnected() {
    std::lock_guard lock(mutex_);
    return static_cast<bool>(socket_);
  }

  void watchRoom(std::vector<pollfd>& watched) override {
    std::lock_guard lock(mutex_);
    if (socket_) watched.push_back({socket_.get(), POLLOUT, 0});
  }

 private:
  size_t writeRuns(std::span<iovec> runs, size_t size) override {
    if (!socket_) return 0;
    msghdr message{};
    message.msg_iov = runs.data();
    message.msg_iovlen = runs.size();
    ssize_t written = sendmsg(socket_.get(), &message, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (written >= 0) return static_cast<size_t>(written);
    if (errno == EAGAIN || errno == EINTR || errno == ENOBUFS || errno == ENOMEM) return 0;
    // The connection is lost. Make sure that the reading half sees it, and so ends the job.
    shutdown(socket_.get(), SHUT_RDWR);
    return size;
  }

  Fd socket_;
};

}  // namespace inuk
