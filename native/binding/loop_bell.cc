#include "binding/loop_bell.h"

namespace inuk {

LoopBell::LoopBell(const Bell& bell, Napi::Function callback, std::function<void()> ending)
    : bell_(bell), callback_(Napi::Persistent(callback)), ending_(std::move(ending)) {
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(callback.Env(), &loop);
  if (int failure = uv_poll_init(loop, &poll_, bell.fd())) {
    errno = -failure;
    throwSystem("watch the doorbell");
  }
  poll_.data = this;
  uv_poll_start(&poll_, UV_READABLE,
                [](uv_poll_t* poll, int, int) { static_cast<LoopBell*>(poll->data)->ring(); });
  // An asynchronous hook makes Node run the loop until the handle has closed.
  auto shutDown = [](napi_async_cleanup_hook_handle, void* data) {
    auto* self = static_cast<LoopBell*>(data);
    if (self->closing_) return;
    self->close();
    self->ending_();
  };
  napi_add_async_cleanup_hook(callback.Env(), shutDown, this, &hook_);
}

void LoopBell::close() {
  closing_ = true;
  callback_.Reset();
  uv_close(reinterpret_cast<uv_handle_t*>(&poll_), [](uv_handle_t* handle) {
    auto* self = static_cast<LoopBell*>(handle->data);
    napi_remove_async_cleanup_hook(self->hook_);
    delete self;
  });
}

bool LoopBell::loopHasOtherWork() {
  auto* handle = reinterpret_cast<uv_handle_t*>(&poll_);
  bool hasRef = uv_has_ref(handle);
  uv_unref(handle);
  bool alive = uv_loop_alive(handle->loop);
  if (hasRef) uv_ref(handle);
  return alive;
}

void LoopBell::ring() {
  bell_.clear();
  // Plain Node-API: the wrappers would throw here in a Worker that is being terminated.
  napi_env env = callback_.Env();
  napi_handle_scope scope;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value function, global, error;
  if (napi_get_reference_value(env, callback_, &function) == napi_ok &&
      napi_get_global(env, &global) == napi_ok &&
      napi_make_callback(env, nullptr, global, function, 0, nullptr, nullptr) ==
          napi_pending_exception &&
      napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

}  // namespace inuk
