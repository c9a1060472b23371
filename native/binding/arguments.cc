#include "binding/arguments.h"

#include <cmath>

#include "base/protocol.h"

namespace inuk {
namespace {

void require(bool holds, const std::string& expected) {
  if (!holds) throw Error("ERR_INVALID_ARGUMENT", "the addon expected " + expected + ".");
}

size_t elementSize(napi_typedarray_type type) {
  // In the order of napi_typedarray_type; the last is Float16Array, which newer Nodes have.
  constexpr size_t kSizes[] = {1, 1, 1, 2, 2, 4, 4, 4, 8, 8, 8, 2};
  require(static_cast<size_t>(type) < std::size(kSizes), "a known kind of typed array");
  return kSizes[type];
}

}  // namespace

uint64_t integerFrom(Napi::Value value, uint64_t most) {
  double number = numberFrom(value);
  if (!(number >= 0 && number <= static_cast<double>(most) && number == std::floor(number))) {
    require(false, "a whole number from 0 to " + std::to_string(most));
  }
  return static_cast<uint64_t>(number);
}

uint32_t threadFrom(Napi::Value value) {
  return static_cast<uint32_t>(integerFrom(value, kKeeperThread));
}

double numberFrom(Napi::Value value) {
  double number;
  if (napi_get_value_double(value.Env(), value, &number) != napi_ok) require(false, "a number");
  return number;
}

bool booleanFrom(Napi::Value value) {
  require(value.IsBoolean(), "a boolean");
  return value.As<Napi::Boolean>();
}

std::string stringFrom(Napi::Value value) {
  require(value.IsString(), "a string");
  return value.As<Napi::String>();
}

Napi::Array arrayFrom(Napi::Value value) {
  require(value.IsArray(), "an array");
  return value.As<Napi::Array>();
}

Napi::Function functionFrom(Napi::Value value) {
  require(value.IsFunction(), "a function");
  return value.As<Napi::Function>();
}

Region regionFrom(Napi::Value value) {
  void* data = nullptr;
  size_t length = 0;
  napi_typedarray_type type;
  napi_env env = value.Env();
  if (napi_get_typedarray_info(env, value, &type, &length, &data, nullptr, nullptr) == napi_ok) {
    length *= elementSize(type);
  } else if (napi_get_dataview_info(env, value, &length, &data, nullptr, nullptr) != napi_ok) {
    require(false, "a typed array or a DataView");
  }
  return data ? Region(static_cast<std::byte*>(data), length) : Region();
}

Napi::ArrayBuffer expose(Napi::Env env, Region memory, std::shared_ptr<void> owner) {
  return Napi::ArrayBuffer::New(env, memory.data(), memory.size(), [owner](Napi::Env, void*) {});
}

void rethrowToJavaScript(napi_env env) {
  try {
    throw;
  } catch (const Napi::Error& error) {
    error.ThrowAsJavaScriptException();
  } catch (const Error& error) {
    napi_throw_error(env, error.code, error.what());
  } catch (const std::bad_alloc&) {
    napi_throw_error(env, "ERR_SYSTEM", "the addon is out of memory.");
  } catch (const std::exception& error) {
    napi_throw_error(env, "ERR_SYSTEM", error.what());
  }
}

}  // namespace inuk
