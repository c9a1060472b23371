#include "base/copy.h"

#include <gtest/gtest.h>

#include <vector>

namespace inuk {
namespace {

TEST(Copy, IsLikeMemmoveAtEveryDistance) {
  constexpr size_t kSize = 5000;
  std::vector<std::byte> original(5 * kPageBytes);
  for (size_t i = 0; i < original.size(); i++) original[i] = static_cast<std::byte>(i % 251);
  // The source is in the middle, so the targets lie before it, within it and after it.
  for (size_t page = 0; page < 4; page++) {
    for (size_t offset : {0, 1, 16, 31, 32}) {
      auto ours = original, expected = original;
      size_t to = page * kPageBytes + offset, from = kPageBytes;
      moveBytes(&ours[to], &ours[from], kSize);
      std::memmove(&expected[to], &expected[from], kSize);
      EXPECT_EQ(ours, expected) << "to " << to;
    }
  }
}

TEST(Copy, InPiecesCopiesAllAndNoMore) {
  std::vector<std::byte> source(2500, std::byte{7}), target(2501);
  copyInPieces(target.data(), source.data(), source.size());
  source.emplace_back();
  EXPECT_EQ(target, source);
}

}  // namespace
}  // namespace inuk
