#include "binding/arguments.h"

#include <cmath>

#include "base/protocol.h"

namespace inuk {
namespace {

void require(bool holds, const std::string& expected) {
  if (!holds) throw Error("ERR_INVALID_ARGUMENT", "the addon expected " + expected + ".");
}

size_t elementSize(napi_typedarray_type type) {
  // The sizes are in the order of napi_typedarray_type. The last is for Float16Array, which newer
  // Nodes have.
  constexpr size_t kSizes[] = {1, 1, 1, 2, 2, 4, 4, 4, 8, 8, 8, 2};
  require(static_cast<size_t>(type) < std::size(kSizes), "a known kind of typed array");
  return kSizes[type];
}

Napi::Value bufferOf(Napi::Value view) {
  napi_value buffer;
  napi_env env = view.Env();
  if (napi_get_typedarray_info(env, view, nullptr, nullptr, nullptr, &buffer, nullptr) != napi_ok &&
      napi_get_dataview_info(env, view, nullptr, nullptr, &buffer, nullptr) != napi_ok) {
    require(false, "a typed array or a DataView");
  }
  return {env, buffer};
}

bool isDetached(Napi::Value view) {
  bool detached = false;
  napi_is_detached_arraybuffer(view.Env(), bufferOf(view), &detached);
  return detached;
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
  return static_cast<uint32_t>(integerFrom(value, kPoolManagerThread));
}

double numberFrom(Napi::Value value) {
  double number;
  if (napi_get_value_double(value.Env(), value, &number) != napi_ok || std::isnan(number))
    require(false, "a number");
  return number;
}

bool booleanFrom(Napi::Value value) {
  require(value.IsBoolean(), "a boolean");
  return value.As<Napi::Boolean>();
}

std::string stringFrom(Napi::Value value) {
  require(value.IsString(), "a string");
  std::string text = value.As<Napi::String>();
  require(text.find('\0') == text.npos, "a string with no NUL");
  return text;
}

std::vector<Napi::Value> listFrom(Napi::Value value, size_t most) {
  require(value.IsArray(), "an array");
  auto array = value.As<Napi::Array>();
  uint32_t length = array.Length();
  if (length > most) require(false, "an array of at most " + std::to_string(most) + " items");
  std::vector<Napi::Value> items;
  items.reserve(length);
  for (uint32_t i = 0; i < length; i++) items.push_back(array.Get(i));
  return items;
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
  if (length > 0 && data) return {static_cast<std::byte*>(data), length};
  require(!isDetached(value), "an array whose buffer has not been transferred");
  return {};
}

Region elementsFrom(Napi::Value value, napi_typedarray_type type, const char* expected) {
  void* data = nullptr;
  size_t length = 0;
  napi_typedarray_type found;
  bool isArray = napi_get_typedarray_info(value.Env(), value, &found, &length, &data, nullptr,
                                          nullptr) == napi_ok;
  if (!isArray || found != type || !data || length == 0) require(false, expected);
  return {static_cast<std::byte*>(data), length * elementSize(type)};
}

bool canShrink(Napi::Value view) {
  // Node-API cannot tell whether a buffer is resizable, so read the JavaScript property.
  return bufferOf(view).As<Napi::Object>().Get("resizable").ToBoolean();
}

Napi::ArrayBuffer expose(Napi::Env env, Region memory, std::shared_ptr<void> owner) {
  // Node 20 crashes, instead of throwing, if the memory is larger than a Buffer can hold.
  const napi_node_version* node;
  napi_get_node_version(env, &node);
  if (node->major < 22 && memory.size() > 1ULL << 32) {
    throw Error("ERR_TOO_LARGE", "this version of Node holds at most 4 GiB in one buffer.");
  }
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
