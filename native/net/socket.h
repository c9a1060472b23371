// Non-blocking stream sockets, TCP and Unix.
#pragma once

#include <sys/socket.h>

#include <vector>

#include "base/system.h"

namespace inuk {

/** Where a connection leads, in a form that is the same at both of its ends. */
struct Destination {
  /** 0 for a Unix socket, which has neither of the other fields. */
  uint32_t isTcp = 0;
  uint32_t port = 0;
  /** An IPv4 address is mapped into IPv6. */
  uint8_t address[16] = {};
};

class SocketAddress {
 public:
  /** `host` is a numeric IPv4 or IPv6 address. Another host is lost after that silence, unless it
   * is 0. */
  static SocketAddress tcp(const std::string& host, uint16_t port, int silenceSeconds = 0);
  /** A name in Linux's abstract namespace, which leaves no file behind. */
  static SocketAddress local(const std::string& name);

  Fd listen() const;
  /** Starts to connect. Returns no descriptor, with `errno` set, if that fails at once. */
  Fd connect() const;
  /** Whether it leads out of this host. */
  bool isFar() const;
  /** For messages. */
  std::string text() const;
  bool isLocal() const { return storage_.ss_family == AF_UNIX; }
  Destination destination() const;
  /** 0 unless it leads out of this host. */
  int silenceSeconds() const { return isFar() ? silenceSeconds_ : 0; }

 private:
  Fd open() const;
  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage_); }

  sockaddr_storage storage_{};
  socklen_t size_ = 0;
  int silenceSeconds_ = 0;
};

/** The addresses of one rank, in the order in which to try them. All are TCP, or one is local. */
using Route = std::vector<SocketAddress>;

uint16_t portOf(const Fd& listener);
/** Returns no descriptor if nobody is waiting. */
Fd acceptFrom(const Fd& listener);
/** The address at which an accepted connection has arrived. */
Destination arrivalOf(const Fd& socket);
/** The process and the user at the other end of a Unix socket. */
pid_t peerProcess(const Fd& socket);
bool isPeerSameUser(const Fd& socket);
/** Whether a TCP peer's system has left packets unanswered, and has said nothing for so long. */
bool isPeerSilent(int socket, int seconds);

/** For a few bytes on a quiet socket, which either all fit or mean that it is broken. */
bool sendSmall(const Fd& socket, Bytes bytes, const std::vector<int>& descriptors = {});
/** Reads as recv does. Descriptors that come along are appended to `descriptors`. */
ssize_t receiveSmall(const Fd& socket, Region into, std::vector<Fd>& descriptors);

}  // namespace inuk
