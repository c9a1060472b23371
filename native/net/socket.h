// Non-blocking stream sockets, TCP and Unix.
#pragma once

#include <sys/socket.h>

#include <vector>

#include "base/system.h"

namespace inuk {

/** Where a connection leads, in a form that is the same at both of its ends. */
struct Destination {
  /** This is 0 for a Unix socket, which has no port or address. */
  uint32_t isTcp = 0;
  uint32_t port = 0;
  /** An IPv4 address is mapped into IPv6. */
  uint8_t address[16] = {};
};

class SocketAddress {
 public:
  /**
   * `host` is a numeric IPv4 or IPv6 address. Another host counts as lost after `silenceSeconds`
   * without an answer, unless that is 0.
   */
  static SocketAddress tcp(const std::string& host, uint16_t port, int silenceSeconds = 0);
  /** A name in Linux's abstract namespace, which leaves no file behind. */
  static SocketAddress local(const std::string& name);

  Fd listen() const;
  /** Starts to connect. Returns no descriptor, with `errno` set, if that fails at once. */
  Fd connect() const;
  /** Whether the address leads to another host, as any TCP address but 127.0.0.1 is taken to. */
  bool isFar() const;
  /** Returns the host as text, for error messages. */
  std::string text() const;
  bool isLocal() const { return storage_.ss_family == AF_UNIX; }
  Destination destination() const;
  /** The silence after which the peer counts as lost, or 0 if the address is on this host. */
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
/** Returns the process at the other end of a Unix socket. */
pid_t peerProcess(const Fd& socket);
bool isPeerSameUser(const Fd& socket);
/**
 * Whether a TCP peer's kernel has left packets unanswered, and has acknowledged nothing for
 * `seconds`.
 */
bool isPeerSilent(int socket, int seconds);

/**
 * Sends a few bytes on an otherwise idle socket. Returns false unless all fit, which means that the
 * socket is broken.
 */
bool sendSmall(const Fd& socket, Bytes bytes, const std::vector<int>& descriptors = {});
/** Reads as recv does. Descriptors that come along are appended to `descriptors`. */
ssize_t receiveSmall(const Fd& socket, Region into, std::vector<Fd>& descriptors);

}  // namespace inuk
