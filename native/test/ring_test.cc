#include "inbox/inbox.h"

#include <gtest/gtest.h>
#include <poll.h>

#include <thread>

namespace inuk {
namespace {

std::vector<std::byte> filler(uint32_t number) {
  size_t size = number % 997 == 0 ? kMaxFrame - sizeof number : number % 200;
  return std::vector(size, static_cast<std::byte>(number));
}

TEST(Ring, KeepsEachWritersOrderAndWakesItsReader) {
  constexpr uint32_t kWriters = 3, kEach = 20'000;
  Inbox inbox;
  std::vector<std::jthread> writers;
  for (uint32_t writer = 0; writer < kWriters; writer++) {
    writers.emplace_back([&, writer](std::stop_token stop) {
      for (uint32_t i = 0; i < kEach; i++) {
        while (!inbox.push(writer, bytesOf(i), filler(i)) && !stop.stop_requested()) sched_yield();
      }
    });
  }

  uint32_t next[kWriters] = {};
  for (uint32_t left = kWriters * kEach; left > 0;) {
    const Ring::Record* record = inbox.ring().peek();
    if (!record) {
      if (!inbox.ring().arm()) continue;
      pollfd bell{inbox.doorbell().fd(), POLLIN, 0};
      ASSERT_EQ(poll(&bell, 1, 60'000), 1) << "a wake-up was lost";
      inbox.doorbell().clear();
      continue;
    }
    auto number = readAs<uint32_t>(record->payload());
    ASSERT_EQ(number, next[record->source]++);
    ASSERT_TRUE(std::ranges::equal(record->payload().subspan(sizeof number), filler(number)));
    inbox.pop();
    left--;
  }
  EXPECT_TRUE(inbox.ring().drained());
}

TEST(Ring, RefusesWhenFullAndSaysWhenThereIsRoom) {
  Inbox inbox;
  uint64_t pushed = 0;
  while (inbox.push(0, bytesOf(pushed), {})) pushed++;
  inbox.ring().wantRoom();
  int reports = 0;
  for (uint64_t i = 0; i < pushed; i++) {
    ASSERT_EQ(readAs<uint64_t>(inbox.ring().peek()->payload()), i);
    reports += inbox.ring().pop();
  }
  EXPECT_EQ(pushed, 8192u);
  EXPECT_EQ(reports, 1);
  EXPECT_EQ(inbox.ring().peek(), nullptr);
}

}  // namespace
}  // namespace inuk
