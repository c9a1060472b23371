// Finds the moment when nothing is in flight or running, by Mattern's four counters.
//
// A wave is an allreduce to which each rank, once idle, adds two counts: the events that it has
// caused (such as messages sent), and those that have happened to it (such as messages received).
// If the `happened` total of one wave equals the `caused` total of the next, the job was quiescent
// between them.
import { counted } from '../base/errors.js';
import { now } from '../core/clock.js';
import type { Operation, Pending } from '../core/request.js';
import { ChoicePoint } from '../core/scheduler.js';
import type { Messaging } from '../p2p/messaging.js';
import type { MessagingWithPorts } from '../ports/table.js';
import type { Algorithm, Pause } from './algorithms/link.js';
import { allreduce } from './algorithms/symmetric.js';
import type { Channel, Channels } from './channel.js';
import type { Collective } from './collective.js';
import { Signature } from './signature.js';

const QUIESCE = new Signature('quiesce', true);
const END = new Signature('the end of main', true);

// How long a dormant rank waits before it fails collectives that it has not called. A handler that
// is posted later may still call them.
const ORPHAN_AFTER_MS = 3000;

const Tally = { Caused: 0, Happened: 1, Stuck: 2 } as const;

function add(left: Float64Array, right: Float64Array): Float64Array {
  return left.map((count, index) => count + right[index]);
}

/**
 * Runs waves until the job is quiescent, and returns the sum of `stuck()` over all ranks. In a
 * replay, frames wait for their turns and a rank may never look idle, so the waves follow the
 * recording.
 */
function* waves(
  link: Collective<unknown>,
  { activity, progress }: Messaging,
  untilIdle: Pause,
  stuck: () => number,
): Algorithm<number> {
  for (let before: Float64Array | undefined; ;) {
    if (!progress.ordering?.isReplaying) yield untilIdle;
    const waiting = stuck();
    const { caused, happened } = activity.totals();
    const own = Float64Array.of(caused, happened, waiting);
    if (progress.ordering) yield link.inTurn;
    if (link.lacksMembers) yield* link.barrierAmongPresent();
    const total = link.lacksMembers ? own : yield* allreduce<Float64Array>(link, own, add);
    const isQuiescent =
      before?.[Tally.Happened] === total[Tally.Caused] &&
      before[Tally.Stuck] === total[Tally.Stuck];
    yield link.inTurn;
    const verdict = progress.scheduler.answer(
      ChoicePoint.Still,
      isQuiescent ? total[Tally.Stuck] + 1 : 0,
    );
    if (verdict > 0) return verdict - 1;
    before = total;
  }
}

/** Calls `resume` as deferred work, once no frame waits for its turn and `isBusy` is false. */
function whenIdle(
  { activity, progress }: Messaging,
  isBusy: () => boolean,
  resume: () => void,
): void {
  const check = (): void => {
    if (isBusy()) activity.watch(() => progress.defer(check));
    else if (progress.dispatcher.lanes.allClear) resume();
    else progress.after(0.1, check);
  };
  progress.defer(check);
}

export function quiesce(channel: Channel, messaging: Messaging): Pending<void> {
  const { activity } = messaging;
  const isBusy = (): boolean => activity.handlers > 0;
  const collective = channel.start(QUIESCE, function* (link) {
    activity.threads?.flush();
    yield* waves(
      link,
      messaging,
      (resume) => whenIdle(messaging, isBusy, resume),
      () => 0,
    );
  });
  collective.blockedBy = () =>
    activity.awaitingHandlers > 0
      ? `the end of ${counted(activity.awaitingHandlers, 'async handler')} of this rank`
      : undefined;
  return collective;
}

/**
 * Termination detection, which a rank starts when its main has returned. It finishes when every
 * main has returned and the job is quiescent.
 *
 * A rank that sleeps with no timer or I/O of its own is dormant: only another rank can wake it. It
 * then stops holding others up: it lets its full ports overflow, refuses collectives that it will
 * never call, and counts its waiting handlers and threads as stuck. If only stuck ones remain in
 * the job, their iterations over ports are ended, and any that still wait after that are abandoned.
 */
export function terminate(
  own: Channel,
  channels: Channels,
  messaging: MessagingWithPorts,
): Operation<void> {
  const { activity, progress, portTable } = messaging;
  let dormantAt = -1;
  let dormantSince = 0;
  const events = (): number => progress.dispatcher.arrivals;
  const waiting = (): number => activity.handlers + (activity.threads?.tasks() ?? 0);
  progress.onDormant = () => {
    if (activity.threads?.haveStayedDormant() === false) return void (dormantAt = -1);
    if (dormantAt !== events()) dormantSince = now();
    dormantAt = events();
    if (waiting() + activity.calls === 0) portTable.overflow();
    if (now() - dormantSince >= ORPHAN_AFTER_MS) channels.refuseOrphans();
    activity.changed();
  };
  progress.wake();
  const isBusy = (): boolean =>
    activity.operations > 0 || (waiting() > 0 && dormantAt !== events());
  const untilIdle: Pause = (resume) => whenIdle(messaging, isBusy, resume);
  const stuck = (): number => {
    const count = waiting();
    activity.threads?.flush();
    return count;
  };

  const end = own.start(END, function* (link) {
    if ((yield* waves(link, messaging, untilIdle, stuck)) === 0) return;
    portTable.endIterations();
    dormantAt = -1;
    yield* waves(link, messaging, untilIdle, stuck);
  });
  end.describe = () => 'the end of the job, its main having returned';
  return end;
}
