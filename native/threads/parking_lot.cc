#include "threads/parking_lot.h"

#include <algorithm>

#include "base/system.h"

namespace inuk {
namespace {

// A waiter becomes the heir after this long. Letting the running thread take a lock again is far
// quicker than waking another, but would starve the waiters.
constexpr uint64_t kHeirAfterNs = 1'000'000;
// A woken heir keeps its priority for this long, which is more than a runnable thread usually waits
// for a CPU.
constexpr uint64_t kPassOverAfterNs = 8'000'000;

int32_t asHeir(uint32_t thread) { return static_cast<int32_t>(thread) + 1; }

}  // namespace

std::shared_ptr<ParkingLot::Lock> ParkingLot::create() {
  // With make_shared, the weak pointer in `locks_` would keep the lock's memory allocated.
  std::shared_ptr<Lock> lock(new Lock);
  std::lock_guard guard(mutex_);
  if (locks_.size() >= sweepAt_) {
    std::erase_if(locks_, [](auto& each) { return each.second.expired(); });
    sweepAt_ = std::max<size_t>(1024, 2 * locks_.size());
  }
  lock->id = nextId_++;
  locks_[lock->id] = lock;
  return lock;
}

std::shared_ptr<ParkingLot::Lock> ParkingLot::find(uint64_t id) {
  std::lock_guard guard(mutex_);
  return findLocked(id);
}

void ParkingLot::lend(uint64_t id, int count) {
  std::lock_guard guard(mutex_);
  auto lock = findLocked(id);
  Loan& loan = loans_[id];
  loan.lock = lock;
  if ((loan.count += count) <= 0) loans_.erase(id);
}

void ParkingLot::park(uint64_t id, uint32_t thread, uint64_t waitedNs) {
  std::lock_guard guard(mutex_);
  auto lock = findLocked(id);
  auto& waiters = lock->waiters;
  uint64_t sinceNs = nowNs() - waitedNs;
  std::erase_if(waiters, [&](auto& waiter) { return waiter.thread == thread; });
  bool heirIsOlder = std::ranges::any_of(waiters, [&](auto& waiter) {
    return asHeir(waiter.thread) == lock->words.heir.load() && waiter.sinceNs <= sinceNs;
  });
  if (waitedNs >= kHeirAfterNs && !heirIsOlder) lock->words.heir.store(asHeir(thread));
  waiters.push_back({thread, sinceNs, 0});
  lock->words.parked.store(1);
}

void ParkingLot::leave(uint64_t id, uint32_t thread) {
  std::lock_guard guard(mutex_);
  leaveLocked(*findLocked(id), thread);
}

void ParkingLot::wake(uint64_t id) {
  std::lock_guard guard(mutex_);
  wakeLocked(*findLocked(id));
}

void ParkingLot::passOver(uint64_t id) {
  std::lock_guard guard(mutex_);
  auto lock = findLocked(id);
  for (auto& waiter : lock->waiters) {
    if (asHeir(waiter.thread) != lock->words.heir.load()) continue;
    // An heir that still wants the lock parks again once woken, which resets `wokenNs`.
    if (waiter.wokenNs == 0) return wake(*lock, waiter);
    if (nowNs() - waiter.wokenNs >= kPassOverAfterNs) leaveLocked(*lock, waiter.thread);
    return;
  }
}

void ParkingLot::countReader(uint64_t id, uint32_t thread, int change) {
  std::lock_guard guard(mutex_);
  findLocked(id)->readers[thread] += change;
}

void ParkingLot::enlist(uint64_t id, uint32_t thread, double ticket) {
  std::lock_guard guard(mutex_);
  auto lock = findLocked(id);
  lock->sleepers.push_back({thread, ticket});
  lock->words.parked.store(1);
}

bool ParkingLot::delist(uint64_t id, uint32_t thread, double ticket) {
  std::lock_guard guard(mutex_);
  auto lock = findLocked(id);
  auto found = std::ranges::find_if(lock->sleepers, [&](auto& sleeper) {
    return sleeper.thread == thread && sleeper.ticket == ticket;
  });
  if (found == lock->sleepers.end()) return false;
  lock->sleepers.erase(found);
  return true;
}

void ParkingLot::notify(uint64_t id, uint64_t count) {
  std::lock_guard guard(mutex_);
  notifyLocked(*findLocked(id), count);
}

void ParkingLot::notifyLocked(Lock& lock, uint64_t count) {
  for (; count > 0 && !lock.sleepers.empty(); count--) {
    auto [thread, ticket] = lock.sleepers.front();
    lock.sleepers.pop_front();
    if (std::ranges::find(lock.notified, thread) == lock.notified.end())
      lock.notified.push_back(thread);
    notify_(thread, {Notice::kNotified, 0, ticket});
  }
  lock.words.parked.store(!lock.sleepers.empty());
}

void ParkingLot::abandon(uint32_t thread) {
  std::lock_guard guard(mutex_);
  for (auto& [id, weak] : locks_) {
    auto lock = weak.lock();
    if (!lock) continue;
    auto reading = lock->readers.extract(thread);
    if ((reading && reading.mapped() > 0) ||
        lock->words.state.load() == LockWords::heldBy(thread)) {
      lock->words.state.store(LockWords::kBroken);
    }
    std::erase_if(lock->sleepers, [&](auto& sleeper) { return sleeper.thread == thread; });
    // The thread may have died with a notification that another could have used.
    if (std::erase(lock->notified, thread) > 0) notifyLocked(*lock, 1);
    leaveLocked(*lock, thread);
    // The thread may have died between releasing any lock and waking its waiters.
    if (!lock->waiters.empty()) wakeLocked(*lock);
  }
}

std::shared_ptr<ParkingLot::Lock> ParkingLot::findLocked(uint64_t id) {
  auto found = locks_.find(id);
  if (auto lock = found == locks_.end() ? nullptr : found->second.lock()) return lock;
  throw Error("ERR_INVALID_ARGUMENT", "there is no lock " + std::to_string(id) + ".");
}

void ParkingLot::wakeLocked(Lock& lock) {
  lock.words.parked.store(0);
  for (auto& waiter : lock.waiters) {
    if (waiter.wokenNs == 0) wake(lock, waiter);
  }
}

void ParkingLot::wake(Lock& lock, Lock::Waiter& waiter) {
  waiter.wokenNs = nowNs();
  notify_(waiter.thread, {Notice::kWake, static_cast<double>(lock.id)});
}

void ParkingLot::leaveLocked(Lock& lock, uint32_t thread) {
  std::erase_if(lock.waiters, [&](auto& waiter) { return waiter.thread == thread; });
  if (lock.words.heir.load() != asHeir(thread)) return;
  lock.words.heir.store(0);
  // Waiters that gave way to this heir may be able to go on, unless it has just taken the lock
  // exclusively.
  if (lock.words.state.load() != LockWords::heldBy(thread)) wakeLocked(lock);
}

}  // namespace inuk
