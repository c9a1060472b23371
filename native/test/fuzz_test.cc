#include "test/fuzz.h"

#include <gtest/gtest.h>

#include <random>

namespace inuk::fuzz {
namespace {

constexpr int kRuns = 1500;

Bytes bytesIn(const std::string& text) { return std::as_bytes(std::span(text)); }

/** Returns how many randomly damaged copies of the sample `target` accepts. */
int countAccepted(const std::string& sample, bool (*target)(Bytes)) {
  std::mt19937 random(1);
  int accepted = 0;
  for (int run = 0; run < kRuns; run++) {
    std::string text = sample;
    for (int change = 0; change <= run % 4; change++)
      text[random() % text.size()] = static_cast<char>(random());
    accepted += target(bytesIn(text));
  }
  return accepted;
}

TEST(Fuzz, ADamagedStreamIsTakenOrRefused) {
  ASSERT_TRUE(takeFromPeer(bytesIn(peerSample())));
  int accepted = countAccepted(peerSample(), takeFromPeer);
  EXPECT_GT(accepted, 0);
  EXPECT_LT(accepted, kRuns);
}

TEST(Fuzz, NoStrangerIsBelieved) {
  EXPECT_EQ(countAccepted(strangerSample(), believesStranger), 0);
}

}  // namespace
}  // namespace inuk::fuzz
