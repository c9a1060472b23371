// Connects a thread's journal to the hooks of every layer below.
import { setCollectiveHooks } from '../collectives/hooks.js';
import { setPlanRunnerFactory } from '../collectives/plan-runner.js';
import { setOrdering } from '../core/hooks.js';
import { setLockHooks } from '../locks/hooks.js';
import { setMessageHooks } from '../p2p/hooks.js';
import { setLoanBrokenHook } from '../p2p/loans.js';
import { setWindowHooks } from '../rma/hooks.js';
import { setThreadHooks } from '../threads/hooks.js';
import { addressOf } from '../wire/frame.js';
import type { Journal } from './journal.js';
import { KeptParts } from './kept-parts.js';
import { isMuted, muted } from './mute.js';
import { OrderedParts } from './ordered-parts.js';
import { RecordedRunner, ReplayedRunner } from './ordered-runner.js';
import { OrderedSender } from './ordered-sender.js';
import { PoolMarks } from './pool-marks.js';
import { Recorder } from './recorder.js';
import type { Replayer } from './replayer.js';
import type { JournalSetup } from './pool-threads.js';

export function installHooks(journal: Journal): void {
  setOrdering(journal);

  setMessageHooks({
    createSender: (...parts) => new OrderedSender(journal, ...parts),
    attachReceiver: (receiver) => void (journal.receiver = receiver),
  });
  // A replay borrows no buffers, so it could not fail at this point. The log therefore ends here,
  // and the replay reports the recorded cause.
  setLoanBrokenHook(() => void (journal.isReplaying || journal.close()));

  setPlanRunnerFactory((...parts) =>
    journal instanceof Recorder
      ? new RecordedRunner(journal, ...parts)
      : new ReplayedRunner(journal as Replayer, ...parts),
  );
  setCollectiveHooks({
    begin(collective, signature) {
      if (!journal.hasLoggedCollective) journal.logCollective(signature);
      journal.hasLoggedCollective = false;
      journal.begin(collective);
    },
    conclude: (outcome, hasRemote) => journal.conclude(outcome, hasRemote),
    isRemote: (rank) => journal.isRemote(rank),
    isAway: (rank) => journal.isAway(addressOf(rank, 0)),
    lacksMembers: (hasRemote) => journal.isReplaying && (journal.alone || hasRemote),
    unlogged: (reducer) => muted(reducer) as typeof reducer,
  });

  setWindowHooks({
    open(accessor, shape) {
      const hasRemote = shape.members.some((member) => journal.isRemote(member));
      return new (hasRemote ? KeptParts : OrderedParts)(journal, accessor, shape);
    },
  });

  setLockHooks({
    touch: (order, action) => journal.touch(order, action),
    attempt: (order, take, waiter) => journal.attempt(order, take, waiter),
    granted: (waiter) => void journal.allows(waiter),
    answer: (point, live) => journal.answer(point, live),
    counterRead: (value) => void (isMuted() || journal.digest(value)),
  });

  setThreadHooks({
    poolStarting(): JournalSetup {
      journal.marks = new PoolMarks();
      journal.expectThreads();
      return { settings: journal.settings, job: journal.job, marks: journal.marks.memory };
    },
    poolStopped: () => void (journal.marks = undefined),
    isAway: (spawner) => journal.isAway(spawner),
    attachTasks: (tasks) => void (journal.tasks = tasks),
    programLoaded: () => journal.loaded(),
    taskStarting: (isKillable) => void (journal.killable = isKillable),
  });
}
