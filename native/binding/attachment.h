// The state that the native functions of one thread's JavaScript endpoint object share.
#pragma once

#include "binding/exports.h"
#include "binding/loop_bell.h"
#include "engine/endpoint.h"
#include "engine/spin_budget.h"

namespace inuk {

/** Must equal MAX_RECORD_BYTES in src/wire/records/schema.ts. */
inline constexpr size_t kRecordBytes = 8 + 8 * 512 + 2 * 4096;

/**
 * Memory that JavaScript writes before a call and reads after it. src/core/direct.ts names the
 * registers.
 */
struct Staging {
  struct Registers {
    uint32_t to;
    uint32_t length;
    uint32_t spinMicroseconds;
    /** Written by `next`: the offset of a record in the inbox, or why there is none. */
    int32_t found;
    /**
     * Set by JavaScript: direct calls are allowed for this long from the next call, and then the
     * event loop is due a turn.
     */
    uint32_t sliceMicroseconds;
    /**
     * Set by JavaScript to allow direct calls, while no other work must come first. Each `next`
     * clears it.
     */
    uint32_t isOpen;
    // Written by the direct calls, which also set `found` and `length` for a frame that they take.
    int32_t status;
    uint32_t source;
    uint32_t origin;
    uint32_t cost;
    uint32_t step;
    /** Set by JavaScript: the size of what is in `record`. */
    uint32_t recordBytes;
    double argument;
    // Totals of what the direct calls have sent and taken, for quiescence.
    double portSends, framesTaken, portReceivesFromMain, stepsInFlight;
    /**
     * The logical clock of a recorded run. Each frame sent carries it, and each frame taken
     * advances it.
     */
    double time;
  } registers;
  alignas(64) std::byte frame[kMaxFrame];
  /** Where JavaScript writes a record. Sending a typed array that starts here sends that record. */
  alignas(64) std::byte record[kRecordBytes];
};

struct Attachment {
  std::optional<Endpoint> endpoint;
  std::shared_ptr<Staging> staging = std::make_shared<Staging>();
  LoopBell* loopBell = nullptr;
  SpinBudget spinBudget;
  /** When the event loop is next due a turn. */
  uint64_t sliceEndNs = 0;
  unsigned sendsSinceClockRead = 0;
  /**
   * Buffer.prototype, to tell a Buffer from another Uint8Array. Node frees the reference with its
   * environment.
   */
  napi_ref bufferPrototype = nullptr;

  Endpoint& open() {
    if (!endpoint) throw Error("ERR_JOB_ENDED", "the job has ended.");
    return *endpoint;
  }

  void close() {
    if (loopBell) std::exchange(loopBell, nullptr)->close();
    // The main thread's memory is freed when it ends, so stop the engine from touching that memory.
    if (endpoint && endpoint->thread() == 0) endpoint->engine().stop();
    endpoint.reset();
  }

  void startSliceIfAsked() {
    uint32_t& microseconds = staging->registers.sliceMicroseconds;
    if (microseconds != 0) sliceEndNs = nowNs() + std::exchange(microseconds, 0) * 1000ULL;
  }

  int32_t offsetOf(const Ring::Record& record) {
    return static_cast<int32_t>(reinterpret_cast<const std::byte*>(&record) -
                                endpoint->inbox()->memory().data());
  }
};

/**
 * Defines a function that is called for every message. Unlike `define`, it uses plain Node-API,
 * with no wrapper objects.
 */
template <size_t Count, napi_value (*Body)(Attachment&, napi_env, const napi_value*)>
void defineHot(Napi::Object object, const char* name, const std::shared_ptr<Attachment>& self) {
  napi_callback call = [](napi_env env, napi_callback_info info) -> napi_value {
    void* data;
    size_t count = Count;
    napi_value arguments[Count + 1];
    napi_get_cb_info(env, info, Count ? &count : nullptr, Count ? arguments : nullptr, nullptr,
                     &data);
    try {
      return Body(*static_cast<Attachment*>(data), env, arguments);
    } catch (...) {
      rethrowToJavaScript(env);
      return nullptr;
    }
  };
  napi_value function;
  napi_status status =
      napi_create_function(object.Env(), name, NAPI_AUTO_LENGTH, call, self.get(), &function);
  if (status != napi_ok) throw Napi::Error::New(object.Env());
  using Shared = std::shared_ptr<Attachment>;
  Napi::Object(object.Env(), function)
      .AddFinalizer([](Napi::Env, Shared* held) { delete held; }, new Shared(self));
  object[name] = function;
}

// Each adds its direct calls to an endpoint object.
void defineDirectCollectives(Napi::Object object, const std::shared_ptr<Attachment>& self);
void defineDirectMessages(Napi::Object object, const std::shared_ptr<Attachment>& self);

}  // namespace inuk
