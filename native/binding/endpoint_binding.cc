#include <algorithm>

#include "binding/exports.h"
#include "binding/loop_bell.h"
#include "engine/endpoint.h"

namespace inuk {
namespace {

/** Memory that JavaScript writes before a call: quicker than passing arguments. */
struct Staging {
  struct Registers {
    uint32_t to;
    uint32_t length;
    uint32_t spinMicroseconds;
    /** Written by `next`: the offset of a record in the inbox, or one of the values below. */
    int32_t found;
  } registers;
  alignas(64) std::byte frame[kMaxFrame];
};
constexpr int32_t kFoundNothing = -1;
constexpr int32_t kFoundNothingYet = -2;
constexpr int32_t kFoundNothingNoSpin = -3;

// Node cannot end a Worker that is blocked in the addon, so no block lasts longer.
constexpr double kLongestBlockMs = 250;

/** The state of one environment. Every function of the endpoint object shares it. */
struct Attachment {
  std::optional<Endpoint> endpoint;
  std::shared_ptr<Staging> staging = std::make_shared<Staging>();
  LoopBell* loopBell = nullptr;

  Endpoint& open() {
    if (!endpoint) throw Error("ERR_JOB_ENDED", "the job has ended.");
    return *endpoint;
  }

  void close() {
    if (loopBell) std::exchange(loopBell, nullptr)->close();
    // The main thread's memory goes with it, so nothing may read or write that any more.
    if (endpoint && endpoint->thread() == 0) endpoint->engine().stop();
    endpoint.reset();
  }

  void send(Bytes head, Bytes tail) {
    Address to = staging->registers.to;
    size_t size = head.size() + tail.size();
    if (size < sizeof(Notice) || size > kMaxFrame || threadOf(to) == kEngineThread) {
      throw Error("ERR_INVALID_ARGUMENT", "the addon was given a malformed frame to send.");
    }
    open().send(to, head, tail);
  }

  Bytes staged() const {
    if (staging->registers.length <= kMaxFrame) return {staging->frame, staging->registers.length};
    throw Error("ERR_INVALID_ARGUMENT", "the staged frame is too long.");
  }

  void sendStaged() { send(staged(), {}); }

  void next() {
    Endpoint& self = open();
    const Ring::Record* record = self.next(staging->registers.spinMicroseconds * 1000ULL);
    int32_t& found = staging->registers.found;
    if (record) {
      found = static_cast<int32_t>(reinterpret_cast<const std::byte*>(record) -
                                   self.inbox()->memory().data());
    } else if (self.wasBusy()) {
      found = kFoundNothingYet;
    } else {
      found = self.engine().maySpin() ? kFoundNothing : kFoundNothingNoSpin;
    }
  }
};
using Shared = std::shared_ptr<Attachment>;

/** Like `define`, for the two calls made for every message: no arguments and no wrapper. */
template <void (Attachment::*Method)()>
void defineHot(Napi::Object object, const char* name, const Shared& self) {
  napi_callback call = [](napi_env env, napi_callback_info info) -> napi_value {
    void* data;
    napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &data);
    try {
      (static_cast<Attachment*>(data)->*Method)();
    } catch (...) {
      rethrowToJavaScript(env);
    }
    return nullptr;
  };
  napi_value function;
  napi_status status =
      napi_create_function(object.Env(), name, NAPI_AUTO_LENGTH, call, self.get(), &function);
  if (status != napi_ok) throw Napi::Error::New(object.Env());
  Napi::Object(object.Env(), function)
      .AddFinalizer([](Napi::Env, Shared* held) { delete held; }, new Shared(self));
  object[name] = function;
}

/** With `lasting`, their memory is used after the call has returned. */
std::vector<Region> partsFrom(Napi::Value value, bool lasting) {
  std::vector<Napi::Value> views = listFrom(value, Bulk::kMostParts);
  if (lasting && std::ranges::any_of(views, canShrink)) {
    throw Error("ERR_INVALID_ARGUMENT", "a resizable buffer cannot be lent to the addon.");
  }
  std::vector<Region> parts;
  for (Napi::Value view : views) parts.push_back(regionFrom(view));
  if (parts.empty() || std::ranges::any_of(parts, &Region::empty)) {
    throw Error("ERR_INVALID_ARGUMENT", "a part of a large message is empty.");
  }
  return parts;
}

/** A Float64Array with the length and then the address of each part. */
std::span<double> tableFrom(Napi::Value value, size_t parts) {
  Region table = elementsFrom(value, napi_float64_array, "a Float64Array for the table of parts");
  if (table.size() != 2 * parts * sizeof(double)) {
    throw Error("ERR_INVALID_ARGUMENT", "the table of a large message needs two numbers a part.");
  }
  return {reinterpret_cast<double*>(table.data()), 2 * parts};
}

uint64_t offer(Attachment& self, const Napi::CallbackInfo& info) {
  bool copy = booleanFrom(info[2]);
  std::vector<Region> parts = partsFrom(info[0], !copy);
  Endpoint& endpoint = self.open();
  std::span<double> table = tableFrom(info[1], parts.size());
  auto made = endpoint.engine().bulk().offers().add(endpoint.thread(), std::move(parts), copy);
  for (size_t i = 0; i < made->parts.size(); i++) {
    table[2 * i] = static_cast<double>(made->parts[i].size());
    table[2 * i + 1] = static_cast<double>(reinterpret_cast<uint64_t>(made->parts[i].data()));
  }
  return made->id;
}

uint64_t pull(Attachment& self, const Napi::CallbackInfo& info) {
  std::vector<Region> parts = partsFrom(info[2], true);
  Endpoint& endpoint = self.open();
  Engine& engine = endpoint.engine();
  auto rank = static_cast<uint32_t>(integerFrom(info[0], engine.router().size() - 1));
  Bulk::Pull pull{endpoint.thread(), rank, integerFrom(info[1]), std::move(parts), {}};
  std::span<double> table = tableFrom(info[3], pull.parts.size());
  for (size_t i = 0; i < pull.parts.size(); i++) {
    double address = table[2 * i + 1];
    if (table[2 * i] != static_cast<double>(pull.parts[i].size()) ||
        !(address >= 0 && address < 0x1p63)) {
      throw Error("ERR_INVALID_ARGUMENT", "the memory for a large message has the wrong size.");
    }
    pull.addresses.push_back(static_cast<uint64_t>(address));
  }
  uint64_t id = engine.bulk().pull(std::move(pull));
  engine.progressThread().notePolling();
  // Starts it, so that the sender can get on with it even if this thread now computes.
  engine.progress(false);
  engine.progressThread().wake(false);
  return id;
}

void block(Endpoint& endpoint, double milliseconds) {
  if (endpoint.thread() != 0 && endpoint.engine().isHalted())
    milliseconds = std::min(milliseconds, 1.0);
  if (!(milliseconds > 0) || !endpoint.arm()) return;
  endpoint.inbox()->doorbell().wait(std::min(milliseconds, kLongestBlockMs));
  endpoint.awake();
}

Napi::Object attach(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  Napi::Function onRing = functionFrom(info[2]);
  auto self = std::make_shared<Attachment>();
  Endpoint& endpoint = self->endpoint.emplace(engineFrom(info[0]), threadFrom(info[1]));
  self->loopBell = new LoopBell(endpoint.inbox()->doorbell(), onRing, [self] {
    self->loopBell = nullptr;
    self->close();
  });

  Napi::Object object = Napi::Object::New(env);
  Staging& staging = *self->staging;
  object["inbox"] = expose(env, endpoint.inbox()->memory(), endpoint.inbox());
  object["staging"] = expose(env, staging.frame, self->staging);
  object["registers"] =
      expose(env, std::as_writable_bytes(std::span(&staging.registers, 1)), self->staging);
  defineHot<&Attachment::sendStaged>(object, "sendStaged", self);
  defineHot<&Attachment::next>(object, "next", self);
  define(object, "sendWithTail",
         [self](auto& info) { self->send(self->staged(), regionFrom(info[0])); });
  define(object, "arm", [self](auto&) { return self->open().arm(); });
  define(object, "block", [self](auto& info) { block(self->open(), numberFrom(info[0])); });
  define(object, "loopHasOtherWork",
         [self](auto&) { return !self->loopBell || self->loopBell->loopHasOtherWork(); });
  define(object, "offer", [self](auto& info) { return offer(*self, info); });
  define(object, "pull", [self](auto& info) { return pull(*self, info); });
  define(object, "close", [self](auto&) { self->close(); });
  return object;
}

}  // namespace

void exportEndpoint(Napi::Object exports) { define(exports, "attach", attach); }

}  // namespace inuk
