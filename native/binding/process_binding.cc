#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <uv.h>

#include "binding/exports.h"

namespace inuk {
namespace {

constexpr int kMaxCpus = 8192;

void dieWithParent(const Napi::CallbackInfo& info) {
  auto parent = static_cast<pid_t>(integerFrom(info[0], INT32_MAX));
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0) throwSystem("tie this rank to its launcher");
  if (getppid() != parent) raise(SIGKILL);
}

/**
 * Under the Yama security module, a process must opt in before its siblings may read its memory.
 * Without Yama this call does no harm.
 */
void trustSiblings(const Napi::CallbackInfo& info) {
  prctl(PR_SET_PTRACER, static_cast<unsigned long>(integerFrom(info[0], INT32_MAX)));
}

/** Counts the running timers of this thread's event loop, whether or not they keep it alive. */
double activeTimers(const Napi::CallbackInfo& info) {
  uv_loop_t* loop = nullptr;
  double count = 0;
  if (napi_get_uv_event_loop(info.Env(), &loop) != napi_ok) return count;
  auto add = [](uv_handle_t* handle, void* total) {
    if (handle->type == UV_TIMER && uv_is_active(handle)) ++*static_cast<double*>(total);
  };
  uv_walk(loop, add, &count);
  return count;
}

Napi::Array allowedCpus(const Napi::CallbackInfo& info) {
  cpu_set_t sets[kMaxCpus / CPU_SETSIZE];
  if (sched_getaffinity(0, sizeof sets, sets) != 0) throwSystem("read the CPU affinity");
  Napi::Array cpus = Napi::Array::New(info.Env());
  for (int cpu = 0; cpu < kMaxCpus; cpu++) {
    if (CPU_ISSET_S(cpu, sizeof sets, sets)) cpus[cpus.Length()] = cpu;
  }
  return cpus;
}

void setThreadCpus(const Napi::CallbackInfo& info) {
  cpu_set_t sets[kMaxCpus / CPU_SETSIZE] = {};
  for (Napi::Value cpu : listFrom(info[0], kMaxCpus)) {
    CPU_SET_S(integerFrom(cpu, kMaxCpus - 1), sizeof sets, sets);
  }
  if (sched_setaffinity(0, sizeof sets, sets) != 0) throwSystem("pin this thread");
}

void setThreadPriority(const Napi::CallbackInfo& info) {
  double nice = numberFrom(info[0]);
  if (nice < -20 || nice > 19 || nice != static_cast<int>(nice))
    throw Error("ERR_INVALID_ARGUMENT", "a nice value is a whole number from -20 to 19.");
  // glibc has had gettid() only since 2.30.
  if (setpriority(PRIO_PROCESS, static_cast<id_t>(syscall(SYS_gettid)), static_cast<int>(nice)) !=
      0) {
    throwSystem("give this thread priority " + std::to_string(static_cast<int>(nice)));
  }
}

/**
 * Writes all the bytes. Neither another thread's call nor the termination of this thread can split
 * them.
 */
void writeWhole(const Napi::CallbackInfo& info) {
  static std::mutex& mutex = *new std::mutex;
  pollfd target{static_cast<int>(integerFrom(info[0], INT32_MAX)), POLLOUT, 0};
  Bytes rest = regionFrom(info[1]);
  std::lock_guard lock(mutex);
  while (!rest.empty()) {
    ssize_t written = write(target.fd, rest.data(), rest.size());
    if (written >= 0) {
      rest = rest.subspan(static_cast<size_t>(written));
    } else if (errno == EAGAIN) {
      poll(&target, 1, -1);
    } else if (errno != EINTR) {
      throwSystem("write output");
    }
  }
}

void exitProcess(const Napi::CallbackInfo& info) {
  _exit(static_cast<int>(integerFrom(info[0], 255)));
}

}  // namespace

void exportProcess(Napi::Object exports) {
  define(exports, "dieWithParent", dieWithParent);
  define(exports, "trustSiblings", trustSiblings);
  define(exports, "activeTimers", activeTimers);
  define(exports, "allowedCpus", allowedCpus);
  define(exports, "setThreadCpus", setThreadCpus);
  define(exports, "setThreadPriority", setThreadPriority);
  define(exports, "writeWhole", writeWhole);
  define(exports, "exitProcess", exitProcess);
}

}  // namespace inuk
