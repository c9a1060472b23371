#include <gtest/gtest.h>

#include "engine/endpoint.h"
#include "test/await.h"

namespace inuk {
namespace {

constexpr uint8_t kInt32 = 3;

Access accessOf(Access::Action action, uint64_t part, uint64_t offset, uint64_t stride,
                uint64_t count) {
  return {.action = action,
          .kind = kInt32,
          .reduction = Operator::kSum,
          .part = part,
          .ticket = 1,
          .offset = offset,
          .block = 1,
          .stride = stride,
          .first = 0,
          .count = count};
}

TEST(Windows, TheTargetChecksEveryAccessAgain) {
  std::shared_ptr<Engine> engine(new Engine({0, 1, {}}));
  engine->start({{"shm", {SocketAddress::local("unused")}}}, 1);
  Endpoint self(engine, 0);
  Windows& windows = engine->windows();
  uint64_t part = windows.create(4 * sizeof(int32_t));
  auto put = [&](uint64_t target, uint64_t offset, uint64_t stride) {
    int32_t data[2] = {7, 8};
    windows.request(0, 0, accessOf(Access::kPut, target, offset, stride, 2), bytesOf(data));
    return readAs<Notice>(await(self).payload()).argument;
  };
  EXPECT_EQ(put(part, 3, 1), Windows::kOutOfBounds);
  EXPECT_EQ(put(part, 1, UINT64_MAX), Windows::kOutOfBounds);
  EXPECT_EQ(put(part, UINT64_MAX, 1), Windows::kOutOfBounds);
  EXPECT_EQ(put(part + 1, 0, 1), Windows::kFreed);
  EXPECT_EQ(put(part, 0, 3), Windows::kDone);
  EXPECT_EQ((readAs<std::array<int32_t, 4>>(windows.find(part)->memory())),
            (std::array{7, 0, 0, 8}));
}

TEST(Windows, AccumulatesOfSeveralThreadsAllCount) {
  int32_t memory[2] = {};
  std::vector<std::jthread> threads;
  for (int thread = 0; thread < 3; thread++) {
    threads.emplace_back([&] {
      int32_t data[2] = {1, 2};
      for (int i = 0; i < 20'000; i++) {
        apply(accessOf(Access::kAccumulate, 0, 0, 1, 2), std::as_writable_bytes(std::span(memory)),
              std::as_writable_bytes(std::span(data)));
      }
    });
  }
  threads.clear();
  EXPECT_EQ(memory[0], 60'000);
  EXPECT_EQ(memory[1], 120'000);
}

}  // namespace
}  // namespace inuk
