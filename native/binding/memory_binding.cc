// Bindings for memory: mapped files that outlive a killed process, futexes that work between
// processes, copying, and tuning malloc.
#include <linux/futex.h>
#include <malloc.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "binding/exports.h"

namespace inuk {
namespace {

Napi::ArrayBuffer mapFile(const Napi::CallbackInfo& info) {
  Fd file = Fd::checked(dup(static_cast<int>(integerFrom(info[0], INT32_MAX))), "map a file");
  auto mapping = std::make_shared<Mapping>(Mapping::shared(file, integerFrom(info[1])));
  return expose(info.Env(), {mapping->data(), mapping->size()}, mapping);
}

std::byte* wordFrom(const Napi::CallbackInfo& info) {
  Region words = elementsFrom(info[0], napi_int32_array, "an Int32Array");
  size_t offset = integerFrom(info[1], INT32_MAX) * sizeof(int32_t);
  if (offset + sizeof(int32_t) <= words.size()) return words.data() + offset;
  throw Error("ERR_INVALID_ARGUMENT", "that word lies outside its array.");
}

void waitOnWord(const Napi::CallbackInfo& info) {
  auto expected = static_cast<int32_t>(integerFrom(info[2], INT32_MAX));
  timespec timeout{0, static_cast<long>(integerFrom(info[3], 999'999) * 1000)};
  syscall(SYS_futex, wordFrom(info), FUTEX_WAIT, expected, &timeout, nullptr, 0);
}

void wakeWord(const Napi::CallbackInfo& info) {
  syscall(SYS_futex, wordFrom(info), FUTEX_WAKE, INT32_MAX, nullptr, nullptr, 0);
}

void copyBytes(const Napi::CallbackInfo& info) {
  Region target = regionFrom(info[0]), source = regionFrom(info[1]);
  if (source.size() > target.size())
    throw Error("ERR_INVALID_ARGUMENT", "the target of a copy is too short.");
  copyTo(target.data(), source);
}

/**
 * Makes malloc reuse the pages of large arrays, which cost more to fault in than to fill. These are
 * the values that glibc reaches by itself once it has freed a block of 32 MiB.
 */
void retainFreedMemory(const Napi::CallbackInfo&) {
#ifdef __GLIBC__
  for (const char* setting : {"MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_", "GLIBC_TUNABLES"})
    if (getenv(setting)) return;
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 64 << 20);
#endif
}

}  // namespace

void exportMemory(Napi::Object exports) {
  define(exports, "retainFreedMemory", retainFreedMemory);
  define(exports, "copyBytes", copyBytes);
  define(exports, "mapFile", mapFile);
  define(exports, "waitOnWord", waitOnWord);
  define(exports, "wakeWord", wakeWord);
}

}  // namespace inuk
