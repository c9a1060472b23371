// Copies bytes, working around a performance fault of AMD's Zen 3 and Zen 4.
//
// Their `rep movsb`, which glibc and the kernel use for large copies, is 5 to 13 times slower when
// the target lies 1 to 31 bytes further into its page than the source does. That is common: of two
// arrays of 256 KiB that malloc gives in a row, the second lies 16 bytes further in.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace inuk {

inline constexpr size_t kPageBytes = 4096;
/** glibc copies less than this with vector instructions, which have no such fault. */
inline constexpr size_t kMinStringCopy = 2048;

bool hasSlowStringCopies();
void copyInPieces(std::byte* target, const std::byte* source, size_t size);

/** Whether a copy would hit the fault. The two addresses may be in different processes. */
inline bool isSlowCopy(uintptr_t target, uintptr_t source, size_t size) {
  return size >= kMinStringCopy && (target - source) % kPageBytes - 1 < 31 && hasSlowStringCopies();
}

/** Copies bytes between regions that may overlap, as memmove does. */
inline void moveBytes(std::byte* target, const std::byte* source, size_t size) {
  auto to = reinterpret_cast<uintptr_t>(target), from = reinterpret_cast<uintptr_t>(source);
  // A forward copy is safe unless the target starts within the source.
  if (isSlowCopy(to, from, size) && to - from >= size) return copyInPieces(target, source, size);
  if (size > 0) std::memmove(target, source, size);
}

/**
 * Returns the first address from `memory` on whose page offset is half a page from that of `other`,
 * rounded down to a cache line.
 */
inline std::byte* halfPageFrom(uintptr_t other, std::byte* memory) {
  constexpr uintptr_t kLine = 64;
  uintptr_t wanted = (other + kPageBytes / 2) & ~(kLine - 1);
  return memory + (wanted - reinterpret_cast<uintptr_t>(memory)) % kPageBytes;
}

}  // namespace inuk
