#include "base/copy.h"

#include <algorithm>

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace inuk {

bool hasSlowStringCopies() {
#ifdef __x86_64__
  static const bool isFamily19 = [] {
    unsigned signature, unused;
    // The family is the base one, 15, plus the extended one.
    return __builtin_cpu_is("amd") && __get_cpuid(1, &signature, &unused, &unused, &unused) &&
           (signature >> 8 & 0xf) + (signature >> 20 & 0xff) == 0x19;
  }();
  return isFamily19;
#else
  return false;
#endif
}

void copyInPieces(std::byte* target, const std::byte* source, size_t size) {
  // Volatile, or the compiler would put a `rep movsb` of its own in place of the call.
  static const volatile size_t kPiece = kMinStringCopy / 2;
  for (size_t done = 0, piece = kPiece; done < size; done += piece)
    std::memmove(target + done, source + done, std::min(piece, size - done));
}

}  // namespace inuk
