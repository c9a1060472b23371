#pragma once

#include "engine/router.h"
#include "net/connector.h"

namespace inuk {

/** A transport that meets its peers on sockets, where both sides prove the job's secret. */
class SocketTransport : public Transport, protected Connector::Delegate {
 public:
  explicit SocketTransport(const TransportContext& context)
      : context_(context), router_(context.router), connector_(context.self, *this) {}

  uint16_t listen(const SocketAddress& address,
                  const std::optional<SocketAddress>& alias) override {
    return connector_.listen(address, alias);
  }
  bool watchSetup(std::vector<pollfd>& watched) override { return connector_.watch(watched); }
  void serveSetup(std::span<const pollfd> polled) override { connector_.serve(polled); }

 protected:
  /** Any thread. `object` and `borrowed` are for a Unix socket. */
  void dial(uint32_t rank, uint64_t object = 0, Borrowed borrowed = nullptr) {
    connector_.dial({rank, router_.routeTo(rank), object, std::move(borrowed)});
    router_.wake(true);
  }

  TransportContext context_;
  Router& router_;

 private:
  Connector connector_;
};

}  // namespace inuk
