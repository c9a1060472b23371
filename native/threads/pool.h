#pragma once

#include <deque>
#include <optional>

#include "engine/router.h"

namespace inuk {

/**
 * Hands spawned tasks to a rank's threads. It is here so that tasks start while the main thread
 * computes, and so that killing a thread cannot leave it half changed. Starting and ending threads
 * takes JavaScript: that is the pool manager's work, which it is told of by notices. Any thread.
 */
class Pool {
 public:
  /** What a thread that has a task is doing. Only one that is running takes up a place. */
  enum class ThreadState { kRunning, kAwaiting, kBlocked, kDormant };

  /** A task is named by who spawned it and their number for it. */
  struct TaskName {
    Address source;
    double id;
    bool operator==(const TaskName&) const = default;
  };

  struct Demand {
    /** How many more threads would be given a task at once: dedicated ones, and the others. */
    uint32_t urgent, wanted;
    /** Threads that are not on a dedicated task, and how many of those are running. */
    uint32_t regular, running;
    uint64_t dispatched;
    /** Whether to review again soon. If not, a notice comes when there is reason to. */
    bool unsettled;
  };

  struct Census {
    uint64_t tasks;
    /** Whether only a frame that is not here yet could make any of them go on. */
    bool dormant;
    uint64_t changes;
  };

  struct Remains {
    bool wasStarting = false;
    /** What it left unfinished. */
    std::optional<TaskName> task = {};
  };

  explicit Pool(Router& router) : router_(router) {}

  /** In a `directed` pool, as a replay has, a thread gets only the task that it asks for. */
  void open(uint32_t places, uint32_t limit, bool directed = false);
  /** The bytes are a Spawn frame, which a thread later finds in its inbox as it was sent. */
  void submit(Address source, Bytes head, Bytes tail);
  /** Id 0 names all of a spawner's tasks. One that is still queued goes to the pool manager
   * instead. */
  void cancel(TaskName task);
  /** With `watch`, the main thread gets a notice when the tasks that there are have ended. */
  Census census(bool watch);

  // A pool thread, of itself.

  /** `isWaiting` tells, on any thread, whether its event loop is waiting for events. */
  void arrive(uint32_t thread, std::function<bool()> isWaiting);
  /** In a directed pool: asks for its next task. */
  void want(uint32_t thread, TaskName task);
  /** Whether `task` is its task. An inbox may hold what was meant for a thread that has died. */
  bool holds(uint32_t thread, TaskName task);
  /** False if its task has been cancelled. From here on a kill ends the thread. */
  bool begin(uint32_t thread);
  bool isCancelled(uint32_t thread);
  void pose(uint32_t thread, ThreadState threadState);
  /** With `leaving` it takes no other task. */
  void finish(uint32_t thread, bool leaving);
  /** Call before the thread's event loop is destroyed. */
  void detach(uint32_t thread);

  // The pool manager.

  Demand review();
  /** The first free number from `least` up, for a new thread, or 0 at the limit. */
  uint32_t recruit(uint32_t least = 1);
  /** Once the thread has exited. */
  Remains vacate(uint32_t thread);
  /** Sends the queued tasks to the pool manager: the dedicated ones, or all. */
  void refuse(bool onlyDedicated);

 private:
  struct Task {
    TaskName name;
    std::vector<std::byte> frame;
  };
  struct Slot {
    enum { kVacant, kStarting, kIdle, kBusy, kLeaving } state = kVacant;
    TaskName task = {};
    ThreadState threadState = ThreadState::kRunning;
    /** Awaiting, but its own timer or I/O has it running again. */
    bool stirring = false;
    bool dedicated = false, killable = false, begun = false, cancelled = false, doomed = false;
    std::function<bool()> isWaiting = {};
    std::optional<TaskName> wanted = {};

    bool takesPlace() const {
      return state == kBusy && !dedicated && (threadState == ThreadState::kRunning || stirring);
    }
  };

  Slot& slot(uint32_t thread);
  /** Applies `change` to a slot, keeps the counts true, and starts what then can start. */
  template <class Change>
  void update(uint32_t thread, Change change);
  void dispatch();
  void direct();
  void assign(uint32_t thread, TaskName name, Bytes head, Bytes tail);
  void turnAway(const Task& task);
  void send(Address source, uint32_t thread, Bytes head, Bytes tail);
  void endTask();
  uint32_t count(decltype(Slot::state) state) const;

  Router& router_;
  std::mutex mutex_;
  uint32_t places_ = 0;
  /** By thread. The first is the main thread's, and stays vacant. */
  std::vector<Slot> slots_;
  std::vector<uint32_t> idle_;
  std::deque<Task> queued_, dedicated_;
  uint32_t running_ = 0, busy_ = 0;
  uint64_t tasks_ = 0, dispatched_ = 0, changes_ = 0;
  bool directed_ = false, managerKnows_ = false, watched_ = false;
};

}  // namespace inuk
