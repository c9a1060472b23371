#pragma once

#include <napi.h>
#include <uv.h>

#include <functional>

#include "base/system.h"

namespace inuk {

/**
 * Calls JavaScript from the event loop when a bell rings, and keeps the loop alive. It deletes
 * itself once `close` has been called or its environment has begun to shut down.
 */
class LoopBell {
 public:
  /**
   * `ending` runs if the environment shuts down before `close` is called, just after polling of the
   * bell has stopped.
   */
  LoopBell(const Bell& bell, Napi::Function callback, std::function<void()> ending);
  void close();
  /** Whether anything else keeps the event loop alive. */
  bool loopHasOtherWork();
  /** From now on the bell does not keep the event loop alive. */
  void unref() { uv_unref(reinterpret_cast<uv_handle_t*>(&poll_)); }

 private:
  ~LoopBell() = default;
  void ring();

  const Bell& bell_;
  Napi::FunctionReference callback_;
  std::function<void()> ending_;
  uv_poll_t poll_;
  napi_async_cleanup_hook_handle hook_ = nullptr;
  bool closing_ = false;
};

}  // namespace inuk
