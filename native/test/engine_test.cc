// Tests whole engines, which run as the ranks of one job within this process.
#include <gtest/gtest.h>
#include <unistd.h>

#include "engine/endpoint.h"
#include "test/await.h"

namespace inuk {
namespace {

struct Wiring {
  const char* title;
  const char* transport;
  Settings settings = {};
};

class Engines : public testing::TestWithParam<Wiring> {
 protected:
  void SetUp() override {
    if (GetParam().transport != std::string("ofi")) return;
    try {
      TransportKind::named("ofi").discover();
    } catch (const Error& error) {
      GTEST_SKIP() << error.what();
    }
  }

  void start(Secret otherSecret = {1, 2}) {
    std::string name = GetParam().transport;
    std::vector<Engine::Peer> peers;
    for (uint32_t rank = 0; rank < 2; rank++) {
      engines[rank].reset(new Engine({rank, 2, rank == 0 ? Secret{1, 2} : otherSecret}));
      Transport& transport = engines[rank]->open(name, GetParam().settings);
      auto address = name == "shm"
                         ? SocketAddress::local("inuktitut-test-" + std::to_string(getpid()) + "-" +
                                                std::to_string(nowNs()))
                         : SocketAddress::tcp("127.0.0.1", 0);
      if (uint16_t port = transport.listen(address, {}))
        address = SocketAddress::tcp("127.0.0.1", port);
      peers.push_back({name, {address}});
    }
    for (auto& engine : engines) engine->start(peers, 1);
  }

  std::shared_ptr<Engine> engines[2];
};

TEST_P(Engines, ThreadsOfTwoRanksAllSendAtOnce) {
  constexpr uint64_t kEach = 20'000;
  start();
  std::vector<std::jthread> threads;
  for (uint32_t index = 0; index < 4; index++) {
    threads.emplace_back([this, rank = index / 2, thread = index % 2] {
      Endpoint endpoint(engines[rank], thread);
      for (uint64_t i = 0; i < 2 * kEach; i++) {
        uint64_t frame[3] = {i / 2};
        endpoint.send(addressOf(1 - rank, i % 2), bytesOf(frame), {});
      }
      uint64_t next[2] = {};
      for (uint64_t i = 0; i < 2 * kEach; i++) {
        const Ring::Record& record = await(endpoint);
        ASSERT_EQ(rankOf(record.source), 1 - rank);
        ASSERT_EQ(readAs<uint64_t>(record.payload()), next[threadOf(record.source)]++);
      }
    });
  }
}

TEST_P(Engines, ALargeMessageMovesWhileBothSidesSleep) {
  start();
  Endpoint sender(engines[0], 0), receiver(engines[1], 0);
  std::vector<std::byte> out(5 << 20), in(out.size());
  fillRandom(out.data() + out.size() - 256, 256);
  auto halves = [](Region all) { return std::vector{all.first(7), all.subspan(7)}; };
  auto offer = engines[0]->bulk().offers().add(0, halves(out), true);
  engines[0]->bulk().expose(*offer, 1);
  uint64_t request[3] = {};
  sender.send(addressOf(1, 0), bytesOf(request), {});
  await(receiver);
  Pull pull{0, 0, offer->id, halves(in), {}};
  for (Region part : offer->parts)
    pull.addresses.push_back(reinterpret_cast<uint64_t>(part.data()));
  engines[1]->bulk().pull(std::move(pull));
  engines[1]->progressThread().wake(false);
  EXPECT_EQ(readAs<Notice>(await(receiver).payload()).kind, Notice::kFetched);
  EXPECT_EQ(readAs<Notice>(await(sender).payload()).kind, Notice::kTaken);
  EXPECT_TRUE(in == out);
}

TEST_P(Engines, ARankWithAnotherSecretGetsNothingThrough) {
  // The memory transport makes no connections, and so checks no secret.
  if (GetParam().transport == std::string("memory")) return;
  start({3, 4});
  Endpoint stranger(engines[0], 0), target(engines[1], 0);
  uint64_t frame[3] = {};
  stranger.send(addressOf(1, 0), bytesOf(frame), {});
  EXPECT_EQ(readAs<Notice>(await(stranger).payload()).kind, Notice::kFault);
  EXPECT_EQ(target.next(0), nullptr);
}

const Wiring kWirings[] = {
    {"shm", "shm"},
    {"streamed", "shm", {{"singleCopy", "0"}}},
    {"tcp", "tcp"},
    {"ofi", "ofi", {{"provider", "tcp;ofi_rxm"}, {"domain", "lo"}, {"address", "127.0.0.1"}}},
    {"memory", "memory"},
};
INSTANTIATE_TEST_SUITE_P(, Engines, testing::ValuesIn(kWirings),
                         [](auto& info) { return info.param.title; });

}  // namespace
}  // namespace inuk
