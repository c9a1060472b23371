#include "net/socket.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/un.h>
#include <unistd.h>

namespace inuk {
namespace {

constexpr int kProbesPerSilence = 5;
constexpr int kMaxKeepAliveProbes = 127;
// How long sent data may wait for its acknowledgement: longer than a round trip on any network that
// a job would use.
constexpr uint32_t kAnswerMs = 500;
constexpr size_t kMaxDescriptors = 4;
struct alignas(cmsghdr) Control {
  char bytes[CMSG_SPACE(kMaxDescriptors * sizeof(int))];
};

Destination destinationOf(const sockaddr_storage& storage) {
  Destination destination;
  if (storage.ss_family == AF_INET6) {
    auto six = readAs<sockaddr_in6>(bytesOf(storage));
    destination = {1, ntohs(six.sin6_port), {}};
    std::memcpy(destination.address, &six.sin6_addr, sizeof six.sin6_addr);
  } else if (storage.ss_family == AF_INET) {
    auto four = readAs<sockaddr_in>(bytesOf(storage));
    destination = {1, ntohs(four.sin_port), {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff}};
    std::memcpy(destination.address + 12, &four.sin_addr, sizeof four.sin_addr);
  }
  return destination;
}

ucred credentialsOf(const Fd& socket) {
  ucred peer{0, static_cast<uid_t>(-1), static_cast<gid_t>(-1)};
  socklen_t size = sizeof peer;
  getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size);
  return peer;
}

}  // namespace

SocketAddress SocketAddress::tcp(const std::string& host, uint16_t port, int silenceSeconds) {
  SocketAddress address;
  address.silenceSeconds_ = silenceSeconds;
  sockaddr_in four{AF_INET, htons(port), {}, {}};
  sockaddr_in6 six{AF_INET6, htons(port), 0, {}, 0};
  Bytes parsed;
  if (inet_pton(AF_INET, host.c_str(), &four.sin_addr) == 1) {
    parsed = bytesOf(four);
  } else if (inet_pton(AF_INET6, host.c_str(), &six.sin6_addr) == 1) {
    parsed = bytesOf(six);
  } else {
    throw Error("ERR_INVALID_ARGUMENT", "\"" + host + "\" is not an IP address.");
  }
  std::memcpy(&address.storage_, parsed.data(), parsed.size());
  address.size_ = static_cast<socklen_t>(parsed.size());
  return address;
}

SocketAddress SocketAddress::local(const std::string& name) {
  sockaddr_un local{AF_UNIX, {}};
  if (name.size() >= sizeof local.sun_path) {
    throw Error("ERR_INVALID_ARGUMENT", "the socket name \"" + name + "\" is too long.");
  }
  name.copy(local.sun_path + 1, name.size());
  SocketAddress address;
  std::memcpy(&address.storage_, &local, sizeof local);
  address.size_ = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + name.size());
  return address;
}

bool SocketAddress::isFar() const { return !isLocal() && text() != "127.0.0.1"; }

Destination SocketAddress::destination() const { return destinationOf(storage_); }

std::string SocketAddress::text() const {
  char host[NI_MAXHOST] = "this host";
  if (!isLocal()) getnameinfo(raw(), size_, host, sizeof host, nullptr, 0, NI_NUMERICHOST);
  return host;
}

Fd SocketAddress::open() const {
  Fd fd = Fd::checked(socket(storage_.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0),
                      "open a socket");
  auto set = [&](int level, int option, int value) {
    setsockopt(fd.get(), level, option, &value, sizeof value);
  };
  // Accepted sockets inherit these from their listener.
  if (!isLocal()) set(IPPROTO_TCP, TCP_NODELAY, 1);
  if (storage_.ss_family == AF_INET6) set(IPPROTO_IPV6, IPV6_V6ONLY, 0);
  // Use Reno on loopback, which has no congestion. Where the default is BBR, its pacing makes 1 MiB
  // take half as long again.
  if (!isLocal() && !isFar()) setsockopt(fd.get(), IPPROTO_TCP, TCP_CONGESTION, "reno", 4);
  // The peer's kernel answers keep-alive probes even if the rank computes or is stopped.
  // `isPeerSilent` judges the answers, since TCP_USER_TIMEOUT would also end a connection whose
  // window stays full.
  if (isFar() && silenceSeconds_ > 0) {
    int probeSeconds = std::clamp(silenceSeconds_ / kProbesPerSilence, 1, 60);
    set(SOL_SOCKET, SO_KEEPALIVE, 1);
    set(IPPROTO_TCP, TCP_KEEPIDLE, probeSeconds);
    set(IPPROTO_TCP, TCP_KEEPINTVL, probeSeconds);
    set(IPPROTO_TCP, TCP_KEEPCNT, kMaxKeepAliveProbes);
  }
  return fd;
}

Fd SocketAddress::listen() const {
  Fd fd = open();
  if (bind(fd.get(), raw(), size_) != 0 || ::listen(fd.get(), SOMAXCONN) != 0) {
    throwSystem("listen for other ranks");
  }
  return fd;
}

Fd SocketAddress::connect() const {
  Fd fd;
  try {
    fd = open();
  } catch (const Error&) {
    // This host may have no IPv6. That is not fatal, since the rank may have another address.
    if (errno != EAFNOSUPPORT) throw;
    return {};
  }
  if (::connect(fd.get(), raw(), size_) == 0 || errno == EINPROGRESS) return fd;
  return {};
}

uint16_t portOf(const Fd& listener) {
  sockaddr_in6 address{};  // The port is at the same place in both families.
  socklen_t size = sizeof address;
  getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin6_port);
}

Fd acceptFrom(const Fd& listener) {
  Fd fd(accept4(listener.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!fd && (errno == EMFILE || errno == ENFILE)) throwSystem("accept a connection");
  return fd;
}

Destination arrivalOf(const Fd& socket) {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  getsockname(socket.get(), reinterpret_cast<sockaddr*>(&storage), &size);
  return destinationOf(storage);
}

pid_t peerProcess(const Fd& socket) { return credentialsOf(socket).pid; }

bool isPeerSameUser(const Fd& socket) { return credentialsOf(socket).uid == geteuid(); }

bool isPeerSilent(int socket, int seconds) {
  tcp_info info{};
  socklen_t size = sizeof info;
  if (getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return false;
  // Probes of a full window come minutes apart, so a long silence alone proves nothing.
  bool isDataUnanswered = info.tcpi_unacked > 0 && info.tcpi_last_data_sent > kAnswerMs &&
                          info.tcpi_last_data_sent < info.tcpi_last_ack_recv;
  return info.tcpi_last_ack_recv / 1000 >= static_cast<uint32_t>(seconds) &&
         (info.tcpi_probes >= 2 || isDataUnanswered);
}

bool sendSmall(const Fd& socket, Bytes bytes, const std::vector<int>& descriptors) {
  iovec run{const_cast<std::byte*>(bytes.data()), bytes.size()};
  msghdr message{};
  message.msg_iov = &run;
  message.msg_iovlen = 1;
  Control control{};
  if (!descriptors.empty()) {
    size_t size = descriptors.size() * sizeof(int);
    message.msg_control = &control;
    message.msg_controllen = CMSG_SPACE(size);
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(size);
    std::memcpy(CMSG_DATA(header), descriptors.data(), size);
  }
  return sendmsg(socket.get(), &message, MSG_NOSIGNAL) == static_cast<ssize_t>(bytes.size());
}

ssize_t receiveSmall(const Fd& socket, Region into, std::vector<Fd>& descriptors) {
  iovec run{into.data(), into.size()};
  Control control{};
  msghdr message{};
  message.msg_iov = &run;
  message.msg_iovlen = 1;
  message.msg_control = &control;
  message.msg_controllen = sizeof control;
  ssize_t size = recvmsg(socket.get(), &message, MSG_CMSG_CLOEXEC);
  if (size <= 0) return size;
  cmsghdr* header = CMSG_FIRSTHDR(&message);
  if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS) {
    for (size_t at = 0; CMSG_LEN(at) < header->cmsg_len; at += sizeof(int)) {
      int fd;
      std::memcpy(&fd, CMSG_DATA(header) + at, sizeof fd);
      descriptors.emplace_back(fd);
    }
  }
  if (!(message.msg_flags & MSG_CTRUNC)) return size;
  errno = EMFILE;
  return -1;
}

}  // namespace inuk
