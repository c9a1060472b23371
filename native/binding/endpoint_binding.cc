#include <algorithm>

#include "binding/attachment.h"

namespace inuk {
namespace {

/** The values must match PollResult in src/core/transport.ts. */
constexpr int32_t kFoundNothing = -1;
constexpr int32_t kFoundNothingYet = -2;
constexpr int32_t kFoundNothingNoSpin = -3;

// The longest that one call blocks, since Node cannot terminate a Worker that is blocked in the
// addon.
constexpr double kMaxBlockMs = 250;

/** Sends the staged bytes and then `tail`, as one frame. */
void sendFrame(Attachment& self, Bytes tail) {
  const Staging::Registers& registers = self.staging->registers;
  if (registers.length > kMaxFrame)
    throw Error("ERR_INVALID_ARGUMENT", "the staged frame is too long.");
  size_t size = registers.length + tail.size();
  if (size < sizeof(Notice) || size > kMaxFrame || threadOf(registers.to) == kEngineThread) {
    throw Error("ERR_INVALID_ARGUMENT", "the addon was given a malformed frame to send.");
  }
  self.open().send(registers.to, {self.staging->frame, registers.length}, tail);
  self.spinBudget.noteOtherWork();
}

napi_value sendStaged(Attachment& self, napi_env, const napi_value*) {
  sendFrame(self, {});
  return nullptr;
}

napi_value nextFrame(Attachment& self, napi_env, const napi_value*) {
  Endpoint& endpoint = self.open();
  Staging::Registers& registers = self.staging->registers;
  self.startSliceIfAsked();
  self.spinBudget.noteWait();
  registers.isOpen = 0;
  if (const Ring::Record* record = endpoint.next(registers.spinMicroseconds * 1000ULL)) {
    registers.found = self.offsetOf(*record);
  } else if (endpoint.wasBusy()) {
    registers.found = kFoundNothingYet;
  } else {
    registers.found = endpoint.engine().maySpin() ? kFoundNothing : kFoundNothingNoSpin;
  }
  return nullptr;
}

/**
 * Converts the parts of a large message. `lasting` says that their memory is used after the call
 * has returned.
 */
std::vector<Region> partsFrom(Napi::Value value, bool lasting) {
  std::vector<Napi::Value> views = listFrom(value, Bulk::kMaxParts);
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

/** Converts the table of parts: a Float64Array with the length and then the address of each. */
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
  Router& router = endpoint.engine().router();
  auto rank = info[3].IsUndefined()
                  ? router.rank()
                  : static_cast<uint32_t>(integerFrom(info[3], router.size() - 1));
  std::span<double> table = tableFrom(info[1], parts.size());
  auto made = endpoint.engine().bulk().offers().add(endpoint.thread(), std::move(parts), copy);
  for (size_t i = 0; i < made->parts.size(); i++) {
    table[2 * i] = static_cast<double>(made->parts[i].size());
    table[2 * i + 1] = static_cast<double>(reinterpret_cast<uint64_t>(made->parts[i].data()));
  }
  endpoint.engine().bulk().expose(*made, rank);
  return made->id;
}

uint64_t pull(Attachment& self, const Napi::CallbackInfo& info) {
  std::vector<Region> parts = partsFrom(info[2], true);
  Endpoint& endpoint = self.open();
  Engine& engine = endpoint.engine();
  auto rank = static_cast<uint32_t>(integerFrom(info[0], engine.router().size() - 1));
  Pull pull{endpoint.thread(), rank, integerFrom(info[1]), std::move(parts), {}};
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
  // Start the pull now, so that the sender can do its share even if this thread goes on to compute.
  engine.progress(false);
  engine.progressThread().wake(false);
  return id;
}

void block(Endpoint& endpoint, double milliseconds) {
  if (endpoint.thread() != 0 && endpoint.engine().isHalted())
    milliseconds = std::min(milliseconds, 1.0);
  if (!(milliseconds > 0) || !endpoint.arm()) return;
  endpoint.inbox()->doorbell().wait(std::min(milliseconds, kMaxBlockMs));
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
  object["record"] = expose(env, staging.record, self->staging);
  object["registers"] =
      expose(env, std::as_writable_bytes(std::span(&staging.registers, 1)), self->staging);
  defineHot<0, sendStaged>(object, "sendStaged", self);
  defineHot<0, nextFrame>(object, "next", self);
  defineDirectMessages(object, self);
  defineDirectCollectives(object, self);
  define(object, "sendWithTail", [self](auto& info) { sendFrame(*self, regionFrom(info[0])); });
  define(object, "arm", [self](auto&) { return self->open().arm(); });
  define(object, "block", [self](auto& info) { block(self->open(), numberFrom(info[0])); });
  define(object, "loopHasOtherWork",
         [self](auto&) { return !self->loopBell || self->loopBell->loopHasOtherWork(); });
  define(object, "unref", [self](auto&) {
    if (self->loopBell) self->loopBell->unref();
  });
  define(object, "offer", [self](auto& info) { return offer(*self, info); });
  define(object, "pull", [self](auto& info) { return pull(*self, info); });
  define(object, "close", [self](auto&) { self->close(); });
  return object;
}

}  // namespace

void exportEndpoint(Napi::Object exports) { define(exports, "attach", attach); }

}  // namespace inuk
