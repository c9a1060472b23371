#include "tcp/connections.h"

#include <sys/epoll.h>
#include <sys/socket.h>

namespace inuk {
namespace {

// Up to this many sockets, trying each is quicker than asking epoll and then reading.
constexpr size_t kTryEach = 2;
constexpr int kEventsPerPass = 16;

}  // namespace

Connections::Connections(FrameSink& sink)
    : sink_(sink), epoll_(Fd::checked(epoll_create1(EPOLL_CLOEXEC), "create an epoll set")) {}

void Connections::add(uint32_t rank, int socket) {
  open_.push_back({rank, socket, FrameReader(rank, sink_)});
  epoll_event event{EPOLLIN, {.ptr = &open_.back()}};
  if (epoll_ctl(fd(), EPOLL_CTL_ADD, socket, &event) != 0) throwSystem("watch a connection");
}

bool Connections::read() {
  bool moved = false;
  if (open_.size() <= kTryEach) {
    for (Connection& connection : open_) moved |= read(connection);
    return moved;
  }
  epoll_event events[kEventsPerPass];
  int count = epoll_wait(fd(), events, kEventsPerPass, 0);
  for (int i = 0; i < count; i++) moved |= read(*static_cast<Connection*>(events[i].data.ptr));
  return moved;
}

bool Connections::read(Connection& connection) {
  Region space = connection.reader.space();
  ssize_t size = recv(connection.socket, space.data(), space.size(), MSG_DONTWAIT);
  if (size < 0 && (errno == EAGAIN || errno == EINTR)) return false;
  try {
    if (size <= 0) throwConnectionLost(connection.rank);
    connection.reader.advance(static_cast<size_t>(size));
    return true;
  } catch (...) {
    epoll_ctl(fd(), EPOLL_CTL_DEL, connection.socket, nullptr);
    open_.remove_if([gone = &connection](const Connection& each) { return &each == gone; });
    throw;
  }
}

}  // namespace inuk
