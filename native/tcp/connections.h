#pragma once

#include <list>

#include "net/frame_reader.h"

namespace inuk {

/** The receiving halves of a rank's TCP connections. Call with the engine's progress lock held. */
class Connections {
 public:
  explicit Connections(FrameSink& sink);

  /** The socket stays its TcpLink's. */
  void add(uint32_t rank, int socket);
  /** Reads what has arrived, and tells whether anything had. Throws ERR_PEER_LOST once a peer. */
  bool read();

  /** Readable while any connection is. */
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
