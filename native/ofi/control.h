#pragma once

#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "net/socket.h"

namespace inuk::ofi {

/**
 * The TCP connection that two ranks keep beside the fabric, which has no connections. The ranks
 * have proved on it that they know the job's secret. It tells each when the other dies, and wakes a
 * rank that has stopped polling. No frame travels on it.
 */
class Control {
 public:
  /** The first message each way. */
  struct Introduction {
    /** The token that packets to the introduction's sender must carry. */
    uint64_t token;
    uint32_t addressFormat;
    uint32_t nameSize;
    std::byte name[256];
  };
  /** Every later message. */
  struct Signal {
    enum Kind : uint32_t {
      /** The sender no longer polls, and wants a kWake before anything more is posted to it. */
      kAsleep,
      /**
       * Like kAsleep, but the sender still has reads or accesses of the receiver's memory under
       * way.
       */
      kAwaitsTransfer,
      kWake,
    };
    Kind kind;
    /** How many packets the sender has received. */
    uint32_t received;
  };

  explicit Control(Fd socket) : socket_(std::move(socket)) {}

  int fd() const { return socket_.get(); }

  /** Whether the peer has stopped reading for so long that messages wait on this side. */
  bool hasUnsent() const {
    int bytes = 0;
    return ioctl(fd(), SIOCOUTQNSD, &bytes) == 0 && bytes > 0;
  }

  /**
   * Any thread may call this. The socket must have room, so check `hasUnsent` before sending a
   * message that is not a reply.
   */
  template <class Message>
  void send(const Message& message) const {
    if (!sendSmall(socket_, bytesOf(message))) shutdown(fd(), SHUT_RDWR);
  }

  /** Returns nothing until a whole message has arrived. Throws ERR_PEER_LOST. */
  template <class Message>
  std::optional<Message> receive(uint32_t rank) {
    ssize_t size = recv(fd(), unread_ + filled_, sizeof(Message) - filled_, MSG_DONTWAIT);
    if (size < 0 && (errno == EAGAIN || errno == EINTR)) return std::nullopt;
    if (size <= 0) throwConnectionLost(rank);
    if ((filled_ += static_cast<size_t>(size)) < sizeof(Message)) return std::nullopt;
    filled_ = 0;
    return readAs<Message>(unread_);
  }

 private:
  Fd socket_;
  std::byte unread_[sizeof(Introduction)];
  size_t filled_ = 0;
};

}  // namespace inuk::ofi
