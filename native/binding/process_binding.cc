#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "binding/exports.h"

namespace inuk {
namespace {

void dieWithParent(const Napi::CallbackInfo& info) {
  auto parent = static_cast<pid_t>(integerFrom(info[0], INT32_MAX));
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0) throwSystem("tie this rank to its launcher");
  if (getppid() != parent) raise(SIGKILL);
}

/** Under Yama, siblings may read each other's memory only if they say so. Harmless elsewhere. */
void trustSiblings(const Napi::CallbackInfo&) { prctl(PR_SET_PTRACER, getppid()); }

Napi::Array allowedCpus(const Napi::CallbackInfo& info) {
  constexpr int kMostCpus = 8192;
  cpu_set_t sets[kMostCpus / CPU_SETSIZE];
  if (sched_getaffinity(0, sizeof sets, sets) != 0) throwSystem("read the CPU affinity");
  Napi::Array cpus = Napi::Array::New(info.Env());
  for (int cpu = 0; cpu < kMostCpus; cpu++) {
    if (CPU_ISSET_S(cpu, sizeof sets, sets)) cpus[cpus.Length()] = cpu;
  }
  return cpus;
}

}  // namespace

void exportProcess(Napi::Object exports) {
  define(exports, "dieWithParent", dieWithParent);
  define(exports, "trustSiblings", trustSiblings);
  define(exports, "allowedCpus", allowedCpus);
}

}  // namespace inuk
