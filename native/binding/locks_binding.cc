#include "binding/exports.h"

namespace inuk {
namespace {

Napi::Object describe(Napi::Env env, const std::shared_ptr<ParkingLot::Lock>& lock) {
  Napi::Object object = Napi::Object::New(env);
  object["id"] = lock->id;
  object["memory"] = expose(env, std::as_writable_bytes(std::span(&lock->words, 1)), lock);
  return object;
}

int changeFrom(Napi::Value up) { return booleanFrom(up) ? 1 : -1; }

Napi::Object openLot(const Napi::CallbackInfo& info) {
  std::shared_ptr<Engine> engine = engineFrom(info[0]);
  std::shared_ptr<ParkingLot> lot(engine, &engine->parkingLot());
  uint32_t self = threadFrom(info[1]);
  Napi::Object object = Napi::Object::New(info.Env());
  define(object, "create", [lot](auto& info) { return describe(info.Env(), lot->create()); });
  define(object, "open",
         [lot](auto& info) { return describe(info.Env(), lot->find(integerFrom(info[0]))); });
  define(object, "lend",
         [lot](auto& info) { lot->lend(integerFrom(info[0]), changeFrom(info[1])); });
  define(object, "park", [lot, self](auto& info) {
    lot->park(integerFrom(info[0]), self, std::min(integerFrom(info[1]), nowNs() / 1000) * 1000);
  });
  define(object, "leave", [lot, self](auto& info) { lot->leave(integerFrom(info[0]), self); });
  define(object, "wake", [lot](auto& info) { lot->wake(integerFrom(info[0])); });
  define(object, "passOver", [lot](auto& info) { lot->passOver(integerFrom(info[0])); });
  define(object, "countReader", [lot, self](auto& info) {
    lot->countReader(integerFrom(info[0]), self, changeFrom(info[1]));
  });
  define(object, "enlist",
         [lot, self](auto& info) { lot->enlist(integerFrom(info[0]), self, numberFrom(info[1])); });
  define(object, "delist", [lot, self](auto& info) {
    return lot->delist(integerFrom(info[0]), self, numberFrom(info[1]));
  });
  define(object, "notify",
         [lot](auto& info) { lot->notify(integerFrom(info[0]), integerFrom(info[1])); });
  define(object, "abandon", [lot, self](auto&) { lot->abandon(self); });
  return object;
}

}  // namespace

void exportLocks(Napi::Object exports) { define(exports, "parkingLot", openLot); }

}  // namespace inuk
