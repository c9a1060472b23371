#include "engine/endpoint.h"

#include <sched.h>

namespace inuk {
namespace {

// A full inbox must not keep this thread from flushing its own links.
constexpr unsigned kFramesPerProgress = 64;
constexpr unsigned kSpinsPerClockRead = 16;
// After this long a spinning thread yields: a peer with a CPU of its own has usually answered, so
// this peer may be waiting for our CPU.
constexpr uint64_t kYieldAfterNs = 15'000;
// The least time between moves to another CPU. A move costs some 20 µs, while the kernel takes many
// milliseconds to separate two spinning threads.
constexpr uint64_t kMoveEveryNs = 1'000'000;

/** Moves the calling thread to another CPU that it may use, and leaves its affinity as it was. */
bool leaveCpu(int cpu) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0 || CPU_COUNT(&allowed) < 2) return false;
  cpu_set_t others = allowed;
  CPU_CLR(cpu, &others);
  return sched_setaffinity(0, sizeof others, &others) == 0 &&
         sched_setaffinity(0, sizeof allowed, &allowed) == 0;
}

}  // namespace

Endpoint::Endpoint(std::shared_ptr<Engine> engine, uint32_t thread)
    : engine_(std::move(engine)),
      address_(addressOf(engine_->router().rank(), thread)),
      inbox_(engine_->router().inbox(thread)) {
  if (thread == kPoolThread || !inbox_->takeReader()) {
    throw Error("ERR_INVALID_ARGUMENT", "thread " + std::to_string(thread) + " is taken.");
  }
  // The previous thread with this number may have died while the ring was marked as asleep.
  inbox_->ring().disarm();
  engine_->countAwake(1);
}

Endpoint::~Endpoint() {
  release();
  engine_->pool().detach(thread());
  engine_->tickets().takeAll(thread());
  if (thread() != 0 && !engine_->isHalted()) {
    engine_->parkingLot().abandon(thread());
    engine_->windows().abandon(thread());
  }
  if (engine_->bulk().offers().borrowsFrom(thread())) {
    engine_->fault(
        "ERR_THREAD_DIED a thread ended while a message was still to be read from memory that it "
        "had lent with `borrow`.");
  }
  while (!engine_->isHalted() && engine_->bulk().isPullingFor(thread())) {
    if (!engine_->progress(false)) std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
  if (engine_->isHalted()) engine_->stopTransports();
  if (!asleep_) engine_->countAwake(-1);
  engine_->progressThread().handOver();
  inbox_->leaveReader();
}

const Ring::Record* Endpoint::next(uint64_t spinNs) {
  release();
  awake();
  busy_ = false;
  if (++sinceProgress_ > kFramesPerProgress) progress(false);
  bool isPaced = lastSentOn_ && spinNs > 0 && engine_->maySpin() && !engine_->hasWork();
  if (isPaced) pacer_.wait();
  const Ring::Record* record = inbox_->ring().peek();
  polls_ = 0;
  if (record && !lastSentOn_) inbox_->ring().readAhead();
  if (!record) record = poll(spinNs);
  if (isPaced) pacer_.found(polls_);
  if (!record) return nullptr;
  if (lastSentOn_) std::exchange(lastSentOn_, nullptr)->prepare();
  Ring::fetch(*record);
  holding_ = true;
  return record;
}

const Ring::Record* Endpoint::poll(uint64_t spinNs) {
  Ring& ring = inbox_->ring();
  if (spinNs == 0 || !engine_->maySpin()) {
    busy_ = progress(spinNs > 0);
    return ring.peek();
  }
  int cpu = sched_getcpu();
  ring.noteReaderCpu(cpu);
  // A peer that shares our CPU cannot answer while we spin, so we move or else yield. The kernel
  // puts two ranks on one CPU when another thread, such as V8's compiler, has taken the other's.
  bool sharesCpu = cpu >= 0 && lastLink_ && lastLink_->readerCpu() == cpu;
  if (sharesCpu && nowNs() - movedAtNs_ > kMoveEveryNs) {
    movedAtNs_ = nowNs();
    sharesCpu = !leaveCpu(cpu);
    ring.noteReaderCpu(sched_getcpu());
  }
  uint64_t startNs = 0;
  for (polls_ = 1;; polls_++) {
    bool worked = engine_->hasWork();
    if (worked) busy_ |= progress(true);
    if (const Ring::Record* record = ring.peek()) return record;
    if (!worked) sharesCpu ? void(sched_yield()) : cpuRelax();
    if (!worked && !sharesCpu && polls_ % kSpinsPerClockRead != 0) continue;
    uint64_t now = nowNs();
    if (startNs == 0) startNs = now;
    if (now - startNs >= spinNs) {
      busy_ |= engine_->router().expectsTransfer(now);
      return nullptr;
    }
    if (now - startNs >= kYieldAfterNs && !busy_) sched_yield();
  }
}

bool Endpoint::progress(bool idle) {
  sinceProgress_ = 0;
  if (!engine_->hasWork()) return false;
  if (engine_->maySpin()) engine_->progressThread().notePolling();
  return engine_->progress(idle);
}

bool Endpoint::arm() {
  release();
  if (!inbox_->ring().arm()) {
    // A record is reserved but not yet written. Its writer may have lost its CPU to this thread.
    if (!inbox_->ring().peek()) sched_yield();
    return false;
  }
  if (!std::exchange(asleep_, true)) engine_->countAwake(-1);
  engine_->progressThread().handOver();
  return true;
}

void Endpoint::awake() {
  if (!std::exchange(asleep_, false)) return;
  inbox_->ring().disarm();
  engine_->countAwake(1);
}

void Endpoint::release() {
  if (std::exchange(holding_, false)) inbox_->pop();
}

}  // namespace inuk
