#include <uv.h>

#include "binding/exports.h"

namespace inuk {
namespace {

Pool::TaskName taskFrom(const Napi::CallbackInfo& info) {
  return {static_cast<Address>(integerFrom(info[0], UINT32_MAX)), numberFrom(info[1])};
}

std::function<bool()> loopProbe(napi_env env) {
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(env, &loop);
  // The probe tells whether the loop is waiting for events. A loop's idle time, which any thread
  // may read, grows exactly while it waits.
  return [loop] {
    uint64_t before = uv_metrics_idle_time(loop);
    for (uint64_t start = nowNs(); nowNs() - start < 200;) cpuRelax();
    return uv_metrics_idle_time(loop) != before;
  };
}

void defineForSpawners(Napi::Object object, const std::shared_ptr<Engine>& engine) {
  define(object, "open", [engine](auto& info) {
    engine->pool().open(static_cast<uint32_t>(integerFrom(info[0], kEngineThread)),
                        threadFrom(info[1]), !info[2].IsUndefined() && booleanFrom(info[2]));
  });
  define(object, "submit", [engine](auto& info) {
    Region frame = regionFrom(info[1]);
    if (frame.size() > kMaxFrame) throw Error("ERR_INVALID_ARGUMENT", "the frame is too long.");
    engine->pool().submit(static_cast<Address>(integerFrom(info[0], UINT32_MAX)), frame, {});
  });
  define(object, "cancel", [engine](auto& info) { engine->pool().cancel(taskFrom(info)); });
  define(object, "census", [engine](auto& info) {
    Pool::Census census = engine->pool().census(booleanFrom(info[0]));
    Napi::Object result = Napi::Object::New(info.Env());
    result["tasks"] = census.tasks;
    result["dormant"] = census.dormant;
    result["changes"] = census.changes;
    return result;
  });
}

void defineForThreads(Napi::Object object, const std::shared_ptr<Engine>& engine, uint32_t self) {
  define(object, "arrive",
         [engine, self](auto& info) { engine->pool().arrive(self, loopProbe(info.Env())); });
  define(object, "want", [engine, self](auto& info) { engine->pool().want(self, taskFrom(info)); });
  define(object, "holds",
         [engine, self](auto& info) { return engine->pool().holds(self, taskFrom(info)); });
  define(object, "begin", [engine, self](auto&) { return engine->pool().begin(self); });
  define(object, "isCancelled", [engine, self](auto&) { return engine->pool().isCancelled(self); });
  define(object, "pose", [engine, self](auto& info) {
    auto last = static_cast<uint64_t>(Pool::ThreadState::kDormant);
    engine->pool().pose(self, static_cast<Pool::ThreadState>(integerFrom(info[0], last)));
  });
  define(object, "finish",
         [engine, self](auto& info) { engine->pool().finish(self, booleanFrom(info[0])); });
  define(object, "issueTicket",
         [engine, self](auto& info) { engine->tickets().issue(self, integerFrom(info[0])); });
  define(object, "takeTicket", [engine](auto& info) {
    return engine->tickets().take(threadFrom(info[0]), integerFrom(info[1]));
  });
}

void defineForPoolManager(Napi::Object object, const std::shared_ptr<Engine>& engine) {
  define(object, "review", [engine](auto& info) {
    Pool::Demand demand = engine->pool().review();
    Napi::Object result = Napi::Object::New(info.Env());
    result["urgent"] = demand.urgent;
    result["wanted"] = demand.wanted;
    result["regular"] = demand.regular;
    result["running"] = demand.running;
    result["dispatched"] = demand.dispatched;
    result["unsettled"] = demand.unsettled;
    return result;
  });
  define(object, "recruit", [engine](auto& info) {
    return engine->pool().recruit(std::max(threadFrom(info[0]), 1u));
  });
  define(object, "vacate", [engine](auto& info) -> Napi::Value {
    Pool::ExitedThread left = engine->pool().vacate(threadFrom(info[0]));
    Napi::Object result = Napi::Object::New(info.Env());
    result["wasStarting"] = left.wasStarting;
    if (!left.task) return result;
    Napi::Object task = Napi::Object::New(info.Env());
    task["source"] = left.task->source;
    task["id"] = left.task->id;
    result["task"] = task;
    return result;
  });
  define(object, "refuse", [engine](auto& info) { engine->pool().refuse(booleanFrom(info[0])); });
}

Napi::Object openPool(const Napi::CallbackInfo& info) {
  std::shared_ptr<Engine> engine = engineFrom(info[0]);
  Napi::Object object = Napi::Object::New(info.Env());
  defineForSpawners(object, engine);
  defineForThreads(object, engine, threadFrom(info[1]));
  defineForPoolManager(object, engine);
  return object;
}

}  // namespace

void exportPool(Napi::Object exports) { define(exports, "pool", openPool); }

}  // namespace inuk
