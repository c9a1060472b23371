// Checked conversions between JavaScript and the addon.
#pragma once

#include <napi.h>

#include <memory>
#include <vector>

#include "base/system.h"

namespace inuk {

/**
 * Converts a whole number from 0 to `most`. Like the other conversions, it throws
 * ERR_INVALID_ARGUMENT for anything else.
 */
uint64_t integerFrom(Napi::Value value, uint64_t most = (1ULL << 53) - 1);
/** The number of a JavaScript thread. */
uint32_t threadFrom(Napi::Value value);
double numberFrom(Napi::Value value);
bool booleanFrom(Napi::Value value);
std::string stringFrom(Napi::Value value);
/**
 * Returns the items of an array. Reading one may run a getter, which may detach a buffer, so call
 * `regionFrom` only after this.
 */
std::vector<Napi::Value> listFrom(Napi::Value value, size_t most);
Napi::Function functionFrom(Napi::Value value);
/** The bytes of a typed array or DataView, as they are now. Refuses one that is detached. */
Region regionFrom(Napi::Value value);
/** The bytes of a typed array, which must be of this type and not empty. */
Region elementsFrom(Napi::Value value, napi_typedarray_type type, const char* expected);
/**
 * Whether a typed array or DataView is over a resizable buffer, which can lose memory while the
 * view lives. Like `listFrom`, this may run a getter.
 */
bool canShrink(Napi::Value view);

/** An ArrayBuffer over native memory, which keeps `owner` alive. */
Napi::ArrayBuffer expose(Napi::Env env, Region memory, std::shared_ptr<void> owner);

/** Turns the exception being handled into a pending JavaScript one, with a `code`. */
void rethrowToJavaScript(napi_env env);

/** Defines `object[name]`. `body` takes a CallbackInfo, and returns nothing or any value. */
template <class Body>
void define(Napi::Object object, const char* name, Body body) {
  auto call = [body](const Napi::CallbackInfo& info) -> Napi::Value {
    try {
      if constexpr (std::is_void_v<decltype(body(info))>) {
        body(info);
      } else {
        return Napi::Value::From(info.Env(), body(info));
      }
    } catch (...) {
      rethrowToJavaScript(info.Env());
    }
    return {};
  };
  object[name] = Napi::Function::New(object.Env(), call, name);
}

}  // namespace inuk
