#include "binding/exports.h"

namespace inuk {
namespace {

/** Process-wide, and never destroyed: other threads may still use it while the process exits. */
struct Registry {
  std::mutex mutex;
  std::vector<std::weak_ptr<Engine>> engines;
};
Registry& registry = *new Registry;

size_t enrol(const std::shared_ptr<Engine>& engine) {
  std::lock_guard lock(registry.mutex);
  registry.engines.push_back(engine);
  return registry.engines.size() - 1;
}

/** A string names a Unix socket, and [host, port] a TCP one. */
SocketAddress addressFrom(Napi::Value value) {
  if (value.IsString()) return SocketAddress::local(stringFrom(value));
  Napi::Array pair = arrayFrom(value);
  return SocketAddress::tcp(stringFrom(pair.Get(0u)),
                            static_cast<uint16_t>(integerFrom(pair.Get(1u), UINT16_MAX)));
}

Handshake::Identity identityFrom(const Napi::CallbackInfo& info) {
  Handshake::Identity self{static_cast<uint32_t>(integerFrom(info[0], kMaxRanks)),
                           static_cast<uint32_t>(integerFrom(info[1], kMaxRanks)),
                           {}};
  Region secret = regionFrom(info[2]);
  if (self.rank >= self.size || secret.size() != sizeof self.secret) {
    throw Error("ERR_INVALID_ARGUMENT",
                "an engine needs a rank below the size and a 16-byte secret.");
  }
  self.secret = readAs<Secret>(secret);
  return self;
}

Napi::Object createEngine(const Napi::CallbackInfo& info) {
  auto held = std::make_shared<std::shared_ptr<Engine>>(
      std::shared_ptr<Engine>(new Engine(identityFrom(info), booleanFrom(info[3]))));
  auto engine = [held]() -> Engine& {
    if (!*held) throw Error("ERR_JOB_ENDED", "the job has ended.");
    return **held;
  };

  Napi::Object object = Napi::Object::New(info.Env());
  object["id"] = enrol(*held);
  define(object, "listen", [engine](auto& info) {
    if (engine().router().size() > 0) throw Error("ERR_INVALID_ARGUMENT", "listen before start.");
    return engine().listen(addressFrom(info[0]));
  });
  define(object, "start", [engine](auto& info) {
    Napi::Array list = arrayFrom(info[0]);
    std::vector<Route> peers(list.Length());
    for (uint32_t rank = 0; rank < peers.size(); rank++) {
      Napi::Array route = arrayFrom(list.Get(rank));
      for (uint32_t i = 0; i < route.Length(); i++)
        peers[rank].push_back(addressFrom(route.Get(i)));
    }
    engine().start(std::move(peers), static_cast<int>(integerFrom(info[1], INT32_MAX)));
  });
  define(object, "watch", [engine](auto& info) {
    engine().watch(static_cast<uint32_t>(integerFrom(info[0], kMaxRanks)));
  });
  define(object, "forwardAccesses", [engine](auto&) {
    if (engine().router().size() > 0) throw Error("ERR_INVALID_ARGUMENT", "forward before start.");
    engine().windows().forwardAccesses();
  });
  define(object, "stop", [held](auto&) {
    if (auto stopping = std::exchange(*held, nullptr)) stopping->stop();
  });
  return object;
}

}  // namespace

std::shared_ptr<Engine> engineFrom(Napi::Value id) {
  size_t index = integerFrom(id);
  std::lock_guard lock(registry.mutex);
  auto engine = index < registry.engines.size() ? registry.engines[index].lock() : nullptr;
  if (!engine || engine->router().size() == 0) throw Error("ERR_JOB_ENDED", "the job has ended.");
  return engine;
}

void exportEngine(Napi::Object exports) { define(exports, "createEngine", createEngine); }

}  // namespace inuk
