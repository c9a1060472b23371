#pragma once

#include <list>

#include "net/frame_reader.h"

namespace inuk {

/** The receiving halves of a rank's TCP connections. Call with the engine's progress lock held. */
class Connections {
 public:
  explicit Connections(FrameSink& sink);

  /** Starts to read from a socket, which its TcpLink still owns. */
  void add(uint32_t rank, int socket);
  /**
   * Reads what has arrived, and returns whether anything had. Throws ERR_PEER_LOST once for each
   * connection that is lost.
   */
  bool read();

  /** A descriptor that is readable while any connection is. */
  int fd() const { return epoll_.get(); }

 private:
  struct Connection {
    uint32_t rank;
    int socket;
    FrameReader reader;
  };

  bool read(Connection& connection);

  FrameSink& sink_;
  Fd epoll_;
  std::list<Connection> open_;
};

}  // namespace inuk
