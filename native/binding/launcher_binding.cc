// Bindings for talking to foreign launchers, such as Slurm's srun.
#include <poll.h>

#include "binding/exports.h"
#include "net/pmix_keep_alive.h"

namespace inuk {
namespace {

Napi::Object openPmix(const Napi::CallbackInfo& info) {
  auto pmix = std::make_shared<Pmix>(stringFrom(info[0]));
  Napi::Object object = Napi::Object::New(info.Env());
  object["rank"] = pmix->rank();
  object["size"] = pmix->size();
  define(object, "put",
         [pmix](auto& info) { pmix->put(stringFrom(info[0]), stringFrom(info[1])); });
  define(object, "fence", [pmix](auto&) { pmix->fence(); });
  define(object, "get", [pmix](auto& info) {
    return pmix->get(static_cast<uint32_t>(integerFrom(info[0], kMaxRanks)), stringFrom(info[1]));
  });
  define(object, "keepAlive", [pmix](const Napi::CallbackInfo& info) {
    auto keepAlive = std::make_shared<PmixKeepAlive>();
    keepAlive->start(pmix, static_cast<uint32_t>(integerFrom(info[0], UINT32_MAX)));
    Napi::Object handle = Napi::Object::New(info.Env());
    define(handle, "stop", [keepAlive](auto&) { return keepAlive->stop(); });
    return handle;
  });
  define(object, "abort",
         [pmix](auto& info) { pmix->abort(static_cast<int>(integerFrom(info[0], 255))); });
  define(object, "finalize", [pmix](auto&) { pmix->finalize(); });
  return object;
}

bool awaitInput(const Napi::CallbackInfo& info) {
  pollfd source{static_cast<int>(integerFrom(info[0], INT32_MAX)), POLLIN, 0};
  return poll(&source, 1, static_cast<int>(integerFrom(info[1], INT32_MAX))) > 0;
}

}  // namespace

void exportLaunchers(Napi::Object exports) {
  define(exports, "pmix", openPmix);
  define(exports, "awaitInput", awaitInput);
}

}  // namespace inuk
