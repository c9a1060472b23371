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
    // The CPU's family is its base family, 15, plus its extended family.
    return __builtin_cpu_is("amd") && __get_cpuid(1, &signature, &unused, &unused, &unused) &&
           (signature >> 8 & 0xf) + (signature >> 20 & 0xff) == 0x19;
  }();
  return isFamily19;
#else
  return false;
#endif
}

void copyInPieces(std::byte* target, const std::byte* source, size_t size) {
  // The size is volatile, or else the compiler would replace memmove with its own `rep movsb`.
  static const volatile size_t kPiece = kMinStringCopy / 2;
  for (size_t done = 0, piece = kPiece; done < size; done += piece)
    std::memmove(target + done, source + done, std::min(piece, size - done));
}

}  // namespace inuk
