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

constexpr size_t kMostAddresses = 1024;

/** A string names a Unix socket, and [host, port] a TCP one. */
SocketAddress addressFrom(Napi::Value value, int silenceSeconds) {
  if (value.IsString()) return SocketAddress::local(stringFrom(value));
  std::vector<Napi::Value> pair = listFrom(value, 2);
  pair.resize(2, value.Env().Undefined());
  return SocketAddress::tcp(
      stringFrom(pair[0]), static_cast<uint16_t>(integerFrom(pair[1], UINT16_MAX)), silenceSeconds);
}

std::vector<Route> routesFrom(Napi::Value value, int silenceSeconds) {
  std::vector<Route> routes;
  for (Napi::Value addresses : listFrom(value, kMaxRanks)) {
    Route& route = routes.emplace_back();
    for (Napi::Value each : listFrom(addresses, kMostAddresses))
      route.push_back(addressFrom(each, silenceSeconds));
    if (route.size() > 1 && std::ranges::any_of(route, &SocketAddress::isLocal)) {
      throw Error("ERR_INVALID_ARGUMENT", "a rank that shares memory has one address.");
    }
  }
  return routes;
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
  int silence =
      info[4].IsUndefined() ? 0 : static_cast<int>(integerFrom(info[4], INT32_MAX / 1000));
  auto held = std::make_shared<std::shared_ptr<Engine>>(
      std::shared_ptr<Engine>(new Engine(identityFrom(info), booleanFrom(info[3]))));
  auto engine = [held]() -> Engine& {
    if (!*held) throw Error("ERR_JOB_ENDED", "the job has ended.");
    return **held;
  };

  Napi::Object object = Napi::Object::New(info.Env());
  object["id"] = enrol(*held);
  define(object, "listen", [=](auto& info) {
    SocketAddress address = addressFrom(info[0], silence);
    if (engine().router().size() > 0) throw Error("ERR_INVALID_ARGUMENT", "listen before start.");
    if (info[1].IsUndefined()) return engine().listen(address);
    return engine().listen(address, SocketAddress::tcp(stringFrom(info[1]), 0));
  });
  define(object, "start", [=](auto& info) {
    std::vector<Route> routes = routesFrom(info[0], silence);
    engine().start(std::move(routes), static_cast<int>(integerFrom(info[1], INT32_MAX)));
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
