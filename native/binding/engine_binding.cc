#include "binding/exports.h"

namespace inuk {
namespace {

/**
 * The engines of this process, by id. It is never destroyed, since other threads may still use it
 * while the process exits.
 */
struct Registry {
  std::mutex mutex;
  std::vector<std::weak_ptr<Engine>> engines;
};
Registry& registry = *new Registry;

size_t registerEngine(const std::shared_ptr<Engine>& engine) {
  std::lock_guard lock(registry.mutex);
  registry.engines.push_back(engine);
  return registry.engines.size() - 1;
}

constexpr size_t kMaxAddresses = 1024;
constexpr size_t kMaxSettings = 64;

/** A string names a Unix socket, and [host, port] a TCP one. */
SocketAddress addressFrom(Napi::Value value, int silenceSeconds) {
  if (value.IsString()) return SocketAddress::local(stringFrom(value));
  std::vector<Napi::Value> pair = listFrom(value, 2);
  pair.resize(2, value.Env().Undefined());
  return SocketAddress::tcp(
      stringFrom(pair[0]), static_cast<uint16_t>(integerFrom(pair[1], UINT16_MAX)), silenceSeconds);
}

/** Returns the named transport or, by default, `shm` for a Unix address and `tcp` for any other. */
std::string transportFrom(Napi::Value name, const SocketAddress& address) {
  if (name.IsUndefined()) return address.isLocal() ? "shm" : "tcp";
  return stringFrom(name);
}

std::vector<Engine::Peer> peersFrom(Napi::Value routes, Napi::Value transports,
                                    int silenceSeconds) {
  std::vector<Napi::Value> names;
  if (!transports.IsUndefined()) names = listFrom(transports, kMaxRanks);
  std::vector<Engine::Peer> peers;
  for (Napi::Value addresses : listFrom(routes, kMaxRanks)) {
    Route route;
    for (Napi::Value each : listFrom(addresses, kMaxAddresses))
      route.push_back(addressFrom(each, silenceSeconds));
    if (route.empty() ||
        (route.size() > 1 && std::ranges::any_of(route, &SocketAddress::isLocal))) {
      throw Error("ERR_INVALID_ARGUMENT", "a rank has one Unix address, or else TCP addresses.");
    }
    Napi::Value name = peers.size() < names.size() ? names[peers.size()] : routes.Env().Undefined();
    peers.push_back({transportFrom(name, route.front()), std::move(route)});
  }
  return peers;
}

/** Converts a list of [name, value] pairs. */
Settings settingsFrom(Napi::Value value) {
  Settings settings;
  for (Napi::Value entry : listFrom(value, kMaxSettings)) {
    std::vector<Napi::Value> pair = listFrom(entry, 2);
    pair.resize(2, value.Env().Undefined());
    settings[stringFrom(pair[0])] = stringFrom(pair[1]);
  }
  return settings;
}

Napi::Array transportNames(const Napi::CallbackInfo& info) {
  Napi::Array names = Napi::Array::New(info.Env());
  for (auto& [name, kind] : TransportKind::all()) names[names.Length()] = name;
  return names;
}

Napi::Array discover(const Napi::CallbackInfo& info) {
  const TransportKind& kind = TransportKind::named(stringFrom(info[0]));
  Napi::Array devices = Napi::Array::New(info.Env());
  if (!kind.discover) return devices;
  for (const Settings& settings : kind.discover()) {
    Napi::Object device = Napi::Object::New(info.Env());
    for (auto& [name, value] : settings) device[name] = value;
    devices[devices.Length()] = device;
  }
  return devices;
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
  auto held = std::make_shared<std::shared_ptr<Engine>>(new Engine(identityFrom(info)));
  if (!booleanFrom(info[3])) (*held)->open("shm", {{"singleCopy", "0"}});
  auto engine = [held]() -> Engine& {
    if (!*held) throw Error("ERR_JOB_ENDED", "the job has ended.");
    return **held;
  };

  Napi::Object object = Napi::Object::New(info.Env());
  object["id"] = registerEngine(*held);
  define(object, "open", [=](auto& info) {
    Settings settings = settingsFrom(info[1]);
    engine().open(stringFrom(info[0]), settings);
  });
  define(object, "listen", [=](auto& info) {
    SocketAddress address = addressFrom(info[0], silence);
    std::optional<SocketAddress> alias;
    if (!info[1].IsUndefined()) alias = SocketAddress::tcp(stringFrom(info[1]), 0);
    return engine().open(transportFrom(info[2], address)).listen(address, alias);
  });
  define(object, "start", [=](auto& info) {
    std::vector<Engine::Peer> peers = peersFrom(info[0], info[2], silence);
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

void exportEngine(Napi::Object exports) {
  define(exports, "createEngine", createEngine);
  define(exports, "transportNames", transportNames);
  define(exports, "discover", discover);
}

}  // namespace inuk
