#include "net/pmix.h"

#include <dlfcn.h>

#include <cstdlib>

namespace inuk {
namespace {

constexpr uint16_t kBool = 1, kString = 3, kUint32 = 14;
constexpr uint8_t kGlobal = 3;
constexpr uint32_t kWholeJob = UINT32_MAX - 1;
constexpr void* kNone = nullptr;
constexpr size_t kZero = 0;

}  // namespace

template <class... Arguments>
void Pmix::call(const char* name, Arguments... arguments) const {
  auto function = reinterpret_cast<int (*)(Arguments...)>(dlsym(library_, name));
  if (!function) throw Error("ERR_LAUNCH", std::string("the PMIx library has no ") + name);
  if (int status = function(arguments...)) {
    throw Error("ERR_LAUNCH", std::string(name) + " failed with status " + std::to_string(status));
  }
}

// The library is loaded with RTLD_GLOBAL, since its plug-ins call back into it. It is never
// unloaded, since it has a thread of its own.
Pmix::Pmix(const std::string& library) : library_(dlopen(library.c_str(), RTLD_NOW | RTLD_GLOBAL)) {
  if (!library_) throw Error("ERR_LAUNCH", dlerror());
  call("PMIx_Init", &self_, kNone, kZero);
}

uint32_t Pmix::size() const { return take(kWholeJob, "pmix.job.size", kUint32).count; }

void Pmix::put(const std::string& key, const std::string& text) const {
  Value value{kString, {}};
  value.text = const_cast<char*>(text.c_str());
  call("PMIx_Put", kGlobal, key.c_str(), &value);
  call("PMIx_Commit");
}

void Pmix::fence() const {
  Info collect{"pmix.collect", 0, {kBool, {true}}};
  call("PMIx_Fence", kNone, kZero, &collect, size_t{1});
}

std::string Pmix::get(uint32_t rank, const std::string& key) const {
  char* found = take(rank, key, kString).text;
  std::string text = found ? found : "";
  std::free(found);
  return text;
}

void Pmix::abort(int code) const { call("PMIx_Abort", code, "", kNone, kZero); }

void Pmix::finalize() const { call("PMIx_Finalize", kNone, kZero); }

Pmix::Value Pmix::take(uint32_t rank, const std::string& key, uint16_t type) const {
  Process owner = self_;
  owner.rank = rank;
  Value* found = nullptr;
  call("PMIx_Get", &owner, key.c_str(), kNone, kZero, &found);
  Value value = *found;
  std::free(found);
  if (value.type != type) throw Error("ERR_LAUNCH", "PMIx gave " + key + " as another type");
  return value;
}

}  // namespace inuk
