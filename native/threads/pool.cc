#include "threads/pool.h"

namespace inuk {

void Pool::open(uint32_t places, uint32_t limit, bool directed) {
  std::lock_guard lock(mutex_);
  if (places_ != 0 || places == 0 || limit >= kPoolThread) {
    throw Error("ERR_INVALID_ARGUMENT", "a pool opens once, with at least one place.");
  }
  places_ = places;
  directed_ = directed;
  slots_.resize(limit + 1);
}

void Pool::submit(Address source, Bytes head, Bytes tail) {
  auto header = readAs<FrameHeader>(head);
  TaskName name{source, header.argument};
  bool dedicated = header.check & kDedicatedFlag;
  std::lock_guard lock(mutex_);
  tasks_++;
  // `dispatch` leaves nothing queued that could start, so this task overtakes none.
  if (!directed_ && !idle_.empty() && (dedicated || running_ < places_))
    return assign(idle_.back(), name, head, tail);

  Task task{name, std::vector<std::byte>(head.size() + tail.size())};
  copyTo(copyTo(task.frame.data(), head), tail);
  if (dedicated && !directed_) {
    dedicated_.push_back(std::move(task));
  } else if (threadOf(source) == 0) {
    queued_.push_back(std::move(task));
  } else {
    // Tasks spawned by pool threads run depth first. Nested joins then block as many threads as
    // they are deep, not as they are wide.
    queued_.push_front(std::move(task));
  }
  dispatch();
}

void Pool::cancel(TaskName task) {
  auto matches = [&](TaskName each) {
    return task.id == 0 ? each.source == task.source : each == task;
  };
  std::lock_guard lock(mutex_);
  if (directed_) return;
  for (uint32_t thread = 1; thread < slots_.size(); thread++) {
    Slot& slot = slots_[thread];
    if (slot.state != Slot::kBusy || slot.cancelled || !matches(slot.task)) continue;
    slot.cancelled = true;
    slot.mustKill = slot.killable && slot.begun;
    router_.notify(thread, {Notice::kCancelled, 0});
    if (slot.mustKill)
      router_.notify(kPoolManagerThread, {Notice::kKill, static_cast<double>(thread)});
    if (task.id != 0) return;
  }
  for (auto* queue : {&dedicated_, &queued_}) {
    for (auto each = queue->begin();
         (each = std::ranges::find_if(each, queue->end(), matches, &Task::name)) != queue->end();) {
      rejectTask(*each);
      each = queue->erase(each);
      if (task.id != 0) return;
    }
  }
}

Pool::Census Pool::census(bool watch) {
  std::lock_guard lock(mutex_);
  watched_ |= watch && tasks_ > 0;
  bool dormant = tasks_ == busy_;
  for (uint32_t thread = 1; dormant && busy_ > 0 && thread < slots_.size(); thread++) {
    if (slots_[thread].state != Slot::kBusy) continue;
    dormant = slots_[thread].threadState == ThreadState::kDormant &&
              router_.inbox(thread)->ring().drained();
  }
  return {tasks_, dormant, changes_};
}

template <class Change>
void Pool::update(uint32_t thread, Change change) {
  std::lock_guard lock(mutex_);
  Slot& target = slot(thread);
  bool wasBusy = target.state == Slot::kBusy, wasIdle = target.state == Slot::kIdle;
  running_ -= target.takesPlace();
  change(target);
  running_ += target.takesPlace();
  changes_++;
  if (wasBusy && target.state != Slot::kBusy) busy_--, endTask();
  if (wasIdle && target.state != Slot::kIdle) std::erase(idle_, thread);
  if (!wasIdle && target.state == Slot::kIdle) idle_.push_back(thread);
  dispatch();
}

void Pool::arrive(uint32_t thread, std::function<bool()> isWaiting) {
  update(thread, [&](Slot& slot) {
    if (slot.state != Slot::kStarting) return;
    slot.state = Slot::kIdle;
    slot.isWaiting = std::move(isWaiting);
  });
}

void Pool::want(uint32_t thread, TaskName task) {
  update(thread, [&](Slot& slot) { slot.wanted = task; });
}

bool Pool::holds(uint32_t thread, TaskName task) {
  std::lock_guard lock(mutex_);
  return slot(thread).state == Slot::kBusy && slot(thread).task == task;
}

bool Pool::begin(uint32_t thread) {
  std::lock_guard lock(mutex_);
  return slot(thread).begun = !slot(thread).cancelled;
}

bool Pool::isCancelled(uint32_t thread) {
  std::lock_guard lock(mutex_);
  return slot(thread).cancelled;
}

void Pool::pose(uint32_t thread, ThreadState threadState) {
  update(thread, [&](Slot& slot) { slot.threadState = threadState, slot.wokenByOwnLoop = false; });
}

void Pool::finish(uint32_t thread, bool leaving) {
  update(thread, [&](Slot& slot) {
    if (slot.state != Slot::kBusy) return;
    slot.state = leaving || slot.mustKill ? Slot::kLeaving : Slot::kIdle;
  });
}

void Pool::detach(uint32_t thread) {
  std::lock_guard lock(mutex_);
  if (thread >= slots_.size()) return;
  slots_[thread].isWaiting = nullptr;
  if (std::erase(idle_, thread) > 0) slots_[thread].state = Slot::kLeaving;
}

Pool::Demand Pool::review() {
  std::lock_guard lock(mutex_);
  uint32_t regular = 0, awaiting = 0;
  for (Slot& slot : slots_) {
    bool busy = slot.state == Slot::kBusy;
    regular +=
        slot.state == Slot::kStarting || slot.state == Slot::kIdle || (busy && !slot.dedicated);
    if (!busy || slot.threadState != ThreadState::kAwaiting) continue;
    awaiting++;
    running_ -= slot.takesPlace();
    slot.wokenByOwnLoop = slot.isWaiting && !slot.isWaiting();
    running_ += slot.takesPlace();
  }
  managerKnows_ = true;
  dispatch();

  int64_t starting = count(Slot::kStarting);
  int64_t urgent = std::ssize(dedicated_) - starting;
  int64_t free = std::max<int64_t>(int64_t{places_} - running_, 0);
  int64_t wanted = std::min(std::ssize(queued_), free) + std::min<int64_t>(urgent, 0);
  managerKnows_ = !dedicated_.empty() || (!queued_.empty() && (free > 0 || awaiting > 0));
  auto positive = [](int64_t count) { return static_cast<uint32_t>(std::max<int64_t>(count, 0)); };
  return {positive(urgent), positive(wanted), regular, running_, dispatched_, managerKnows_};
}

uint32_t Pool::recruit(uint32_t least) {
  std::lock_guard lock(mutex_);
  for (uint32_t thread = least; thread < slots_.size(); thread++) {
    if (slots_[thread].state != Slot::kVacant) continue;
    slots_[thread].state = Slot::kStarting;
    return thread;
  }
  return 0;
}

Pool::ExitedThread Pool::vacate(uint32_t thread) {
  ExitedThread left;
  update(thread, [&](Slot& slot) {
    left.wasStarting = slot.state == Slot::kStarting;
    if (slot.state == Slot::kBusy) left.task = slot.task;
    slot = {};
  });
  return left;
}

void Pool::refuse(bool onlyDedicated) {
  std::lock_guard lock(mutex_);
  // Keep one dedicated task queued for each thread that is starting.
  size_t kept = onlyDedicated ? count(Slot::kStarting) : 0;
  for (; dedicated_.size() > kept; dedicated_.pop_back()) rejectTask(dedicated_.back());
  for (; !onlyDedicated && !queued_.empty(); queued_.pop_front()) rejectTask(queued_.front());
}

Pool::Slot& Pool::slot(uint32_t thread) {
  if (thread > 0 && thread < slots_.size()) return slots_[thread];
  throw Error("ERR_INVALID_ARGUMENT", "the pool has no thread " + std::to_string(thread) + ".");
}

void Pool::dispatch() {
  if (directed_) return direct();
  for (;;) {
    bool dedicated = !dedicated_.empty();
    if (!dedicated && (queued_.empty() || running_ >= places_)) return;
    if (idle_.empty()) break;
    auto& queue = dedicated ? dedicated_ : queued_;
    // Prefer the thread that became idle last, since it may still be spinning.
    assign(idle_.back(), queue.front().name, queue.front().frame, {});
    queue.pop_front();
  }
  if (!std::exchange(managerKnows_, true)) router_.notify(kPoolManagerThread, {Notice::kDemand, 0});
}

void Pool::direct() {
  for (size_t index = idle_.size(); index-- > 0;) {
    const auto& wanted = slots_[idle_[index]].wanted;
    auto task = wanted ? std::ranges::find(queued_, *wanted, &Task::name) : queued_.end();
    if (task == queued_.end()) continue;
    assign(idle_[index], task->name, task->frame, {});
    queued_.erase(task);
  }
}

void Pool::assign(uint32_t thread, TaskName name, Bytes head, Bytes tail) {
  uint32_t flags = readAs<FrameHeader>(head).check;
  std::erase(idle_, thread);
  Slot& slot = slots_[thread];
  slot = {.state = Slot::kBusy,
          .task = name,
          .dedicated = (flags & kDedicatedFlag) != 0,
          .killable = (flags & kKillFlag) != 0,
          .isWaiting = std::move(slot.isWaiting)};
  running_ += slot.takesPlace();
  busy_++, dispatched_++, changes_++;
  send(name.source, thread, head, tail);
}

void Pool::rejectTask(const Task& task) {
  send(task.name.source, kPoolManagerThread, task.frame, {});
  endTask();
}

void Pool::send(Address source, uint32_t thread, Bytes head, Bytes tail) {
  Address to = addressOf(router_.rank(), thread);
  router_.link(to).send(source, to, head, tail);
}

void Pool::endTask() {
  if (--tasks_ == 0 && std::exchange(watched_, false)) router_.notify(0, {Notice::kPoolIdle, 0});
}

uint32_t Pool::count(decltype(Slot::state) state) const {
  return static_cast<uint32_t>(std::ranges::count(slots_, state, &Slot::state));
}

}  // namespace inuk
