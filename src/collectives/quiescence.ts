// Finds the moment when nothing is in flight or running, by Mattern's four counters.
//
// Each rank, once idle, adds what it has caused and what has happened to it to a wave. If what had
// happened by one wave equals what had been caused by the next, all was still between the two.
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

// Until then a handler, posted later, may still make the call.
const ORPHAN_AFTER_MS = 3000;

const Tally = { Caused: 0, Happened: 1, Stuck: 2 } as const;

function add(left: Float64Array, right: Float64Array): Float64Array {
  return left.map((count, index) => count + right[index]);
}

/**
 * Gives the sum over all ranks of `stuck`, which each asks as it adds to a wave. In a replay, frames
 * wait for their turns and no rank need ever look idle, so the waves go as they were recorded.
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
    if (link.lacksMembers) yield* link.meetThePresent();
    const total = link.lacksMembers ? own : yield* allreduce<Float64Array>(link, own, add);
    const still =
      before?.[Tally.Happened] === total[Tally.Caused] &&
      before[Tally.Stuck] === total[Tally.Stuck];
    yield link.inTurn;
    const verdict = progress.scheduler.answer(
      ChoicePoint.Still,
      still ? total[Tally.Stuck] + 1 : 0,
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
  const look = (): void => {
    if (isBusy()) activity.watch(() => progress.defer(look));
    else if (progress.dispatcher.lanes.allClear) resume();
    else progress.after(0.1, look);
  };
  progress.defer(look);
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
 * For a rank whose main has returned: finishes when that is so everywhere, and all is still.
 *
 * A rank that sleeps with no timer or I/O of its own can only be woken by another. It then stops
 * holding others up: it lets its full ports overflow, refuses collectives that it will never call,
 * and counts its waiting handlers and threads as stuck. If the whole job is still but for those, their
 * iterations end, and after that they are left behind.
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
