#pragma once

#include "engine/router.h"
#include "net/connector.h"

namespace inuk {

/**
 * The base of transports that connect to their peers by sockets, on which both sides prove that
 * they know the job's secret.
 */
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
  /**
   * Starts to connect to a rank. Any thread may call it. `object` and `borrowed` are for a Unix
   * socket.
   */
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
