#pragma once

#include <deque>
#include <optional>

#include "engine/router.h"

namespace inuk {

/**
 * The queue that hands spawned tasks to a rank's threads. It is native so that tasks start while
 * the main thread computes, and so that killing a thread cannot leave it half changed. Only
 * JavaScript can start and end threads, so notices ask the pool manager thread to do that. Any
 * thread may call this class.
 */
class Pool {
 public:
  /**
   * What a thread that has a task is doing. Only a running one counts against the pool's `places`.
   * A dormant one waits for a frame, and has nothing else that could wake it.
   */
  enum class ThreadState { kRunning, kAwaiting, kBlocked, kDormant };

  /** Identifies a task by its spawner's address, and the spawner's number for it. */
  struct TaskName {
    Address source;
    double id;
    bool operator==(const TaskName&) const = default;
  };

  struct Demand {
    /**
     * How many more threads would get a task at once: `urgent` for dedicated tasks, `wanted` for
     * the others.
     */
    uint32_t urgent, wanted;
    /** How many threads are not on a dedicated task, and how many of those are running. */
    uint32_t regular, running;
    uint64_t dispatched;
    /**
     * Whether the pool manager should call `review` again soon. If not, a Demand notice tells it
     * when to.
     */
    bool unsettled;
  };

  struct Census {
    uint64_t tasks;
    /** Whether every task is waiting for a frame that has not arrived yet. */
    bool dormant;
    uint64_t changes;
  };

  struct ExitedThread {
    bool wasStarting = false;
    /** The task that the thread had not finished when it exited, if any. */
    std::optional<TaskName> task = {};
  };

  explicit Pool(Router& router) : router_(router) {}

  /**
   * Lets `places` threads run at once, of at most `limit` live ones. In a `directed` pool, which a
   * replay uses, a thread gets only the task that it asks for with `want`.
   */
  void open(uint32_t places, uint32_t limit, bool directed = false);
  /**
   * Submits a task. The bytes are a Spawn frame, which the chosen thread finds unchanged in its
   * inbox.
   */
  void submit(Address source, Bytes head, Bytes tail);
  /**
   * Cancels a task or, with id 0, all of a spawner's tasks. The frame of a task that is still
   * queued is sent to the pool manager instead of a pool thread.
   */
  void cancel(TaskName task);
  /**
   * Counts the unfinished tasks. With `watch`, if there are any, the main thread gets a PoolIdle
   * notice once none is left.
   */
  Census census(bool watch);

  // A pool thread calls these, with its own number.

  /**
   * Reports that a new thread is ready for tasks. `isWaiting`, which any thread may call, tells
   * whether its event loop is waiting for events.
   */
  void arrive(uint32_t thread, std::function<bool()> isWaiting);
  /** Names the task that the thread must get next, in a directed pool. */
  void want(uint32_t thread, TaskName task);
  /**
   * Whether `task` is assigned to the thread. Its inbox may hold a task that was meant for a dead
   * thread with the same number.
   */
  bool holds(uint32_t thread, TaskName task);
  /**
   * Marks the thread's task as begun, or returns false if it has been cancelled. From here on,
   * killing the task ends the thread.
   */
  bool begin(uint32_t thread);
  bool isCancelled(uint32_t thread);
  /** Records what the thread is doing now, which may let another task start. */
  void pose(uint32_t thread, ThreadState threadState);
  /** Reports that the thread's task has ended. With `leaving`, the thread takes no other task. */
  void finish(uint32_t thread, bool leaving);
  /** Call before the thread's event loop is destroyed. */
  void detach(uint32_t thread);

  // The pool manager calls these.

  /**
   * Returns how many threads the queued tasks need, after checking which awaiting threads are
   * running again.
   */
  Demand review();
  /** Reserves the first free number from `least` up for a new thread. Returns 0 if none is free. */
  uint32_t recruit(uint32_t least = 1);
  /** Frees the slot of a thread that has exited, and returns what the thread was doing. */
  ExitedThread vacate(uint32_t thread);
  /**
   * Rejects the queued tasks, or only the dedicated ones, by sending their frames to the pool
   * manager.
   */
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
    /** Whether the thread has reported kAwaiting, but its own timer or I/O has it running again. */
    bool wokenByOwnLoop = false;
    bool dedicated = false, killable = false, begun = false, cancelled = false, mustKill = false;
    std::function<bool()> isWaiting = {};
    std::optional<TaskName> wanted = {};

    bool takesPlace() const {
      return state == kBusy && !dedicated &&
             (threadState == ThreadState::kRunning || wokenByOwnLoop);
    }
  };

  Slot& slot(uint32_t thread);
  /**
   * Applies `change` to a slot, updates the counts, and dispatches the tasks that can then start.
   */
  template <class Change>
  void update(uint32_t thread, Change change);
  void dispatch();
  void direct();
  void assign(uint32_t thread, TaskName name, Bytes head, Bytes tail);
  void rejectTask(const Task& task);
  void send(Address source, uint32_t thread, Bytes head, Bytes tail);
  void endTask();
  uint32_t count(decltype(Slot::state) state) const;

  Router& router_;
  std::mutex mutex_;
  uint32_t places_ = 0;
  /** The slots, indexed by thread number. Slot 0 is the main thread's, and stays vacant. */
  std::vector<Slot> slots_;
  std::vector<uint32_t> idle_;
  std::deque<Task> queued_, dedicated_;
  uint32_t running_ = 0, busy_ = 0;
  uint64_t tasks_ = 0, dispatched_ = 0, changes_ = 0;
  bool directed_ = false, managerKnows_ = false, watched_ = false;
};

}  // namespace inuk
