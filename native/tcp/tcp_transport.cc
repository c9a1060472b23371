// The transport `tcp`: one connection for each pair of ranks that communicate.
#include "net/socket_transport.h"
#include "tcp/connections.h"
#include "tcp/tcp_link.h"

namespace inuk {
namespace {

class TcpTransport final : public SocketTransport {
 public:
  TcpTransport(const TransportContext& context, const Settings&)
      : SocketTransport(context), connections_(context.sink) {}

  Link& link(Address to) override { return linkTo(rankOf(to), true); }

  bool progress(bool) override { return connections_.read(); }

  uint64_t prepareSleep(std::vector<pollfd>& watched) override {
    watched.push_back({connections_.fd(), POLLIN, 0});
    return kNoTimeout;
  }

 private:
  TcpLink& linkTo(uint32_t rank, bool dialsIfNew) {
    std::lock_guard lock(mutex_);
    auto [entry, isNew] = links_.try_emplace(rank, router_.scheduler(), router_.passes());
    if (isNew && dialsIfNew) dial(rank);
    return entry->second;
  }

  bool isConnected(uint32_t rank) override {
    return router_.transportTo(rank) != this || linkTo(rank, false).isConnected();
  }

  void connected(uint32_t rank, Fd socket) override {
    std::lock_guard lock(context_.progressMutex);
    connections_.add(rank, socket.get());
    linkTo(rank, false).connect(std::move(socket));
    router_.addWork(1);
  }

  Connections connections_;
  std::mutex mutex_;
  std::unordered_map<uint32_t, TcpLink> links_;
};

const TransportKind kTcp("tcp", TransportKind::make<TcpTransport>);

}  // namespace
}  // namespace inuk
