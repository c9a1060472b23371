// Finds deadlocks. The ranks do this among themselves, so it works under any launcher.
//
// Rank 0 passes a question down a binary tree. A rank holds it until it is dormant: all its threads
// wait, and only a frame could wake one. So nothing is sent while any rank computes or sleeps. Each
// answer sums up how many frames have been sent and have arrived. Where a few waves in a row give the
// same sums and the sums agree, no frame is left to come.
import { failure } from '../base/errors.js';
import { IN_NODE } from '../base/platform.js';
import { isListenedFor } from '../base/signals.js';
import type { Channels } from '../collectives/channel.js';
import { clearInterval, now, setIdleInterval } from '../core/clock.js';
import { tracer } from '../core/trace-hooks.js';
import type { WaitReason } from '../core/wait-reason.js';
import type { MessagingWithPorts } from '../ports/table.js';
import { type Address, addressOf, rankOf } from '../wire/frame.js';
import { listen, tell, Topic, warnOnce, whenSettled } from './inquiry.js';
import { LongWaits } from './long-waits.js';
import { reportOf } from './report.js';
import {
  handlerNames,
  type StatusListener,
  mayWake,
  running,
  type SnapshotsByRank,
  type WaitSnapshot,
  snapshotOf,
  waitReasonsOf,
} from './wait-snapshot.js';
import { LONG_WAIT_MS, WaitAges } from './wait-ages.js';

const TICK_MS = 180;
// Two equal waves would prove a deadlock. The third allows for the grant of a window's lock, which
// no count covers.
const EQUAL_WAVES = 3;
const THREADS_ANSWER_MS = 400;
/** A search of the heap takes a garbage collection. */
const THREADS_SEARCH_MS = 10_000;
const HELD_UP_LOOKS = 10;
const RANKS_ANSWER_MS = 1000;

/** Frames in flight, and steps of collectives; a number that any arrival changes; mains that have not returned. */
type Tally = [frames: number, steps: number, mark: number, mains: number];

export class Watchdog {
  private hasReturned = false;
  private endTimer: NodeJS.Timeout | undefined = undefined;
  /** For how many looks in a row the same async handler has gone on after main. */
  private heldUpLooks = 0;
  private readonly children: Address[];
  private readonly ages: WaitAges;
  private timer: NodeJS.Timeout | undefined = undefined;
  private lastTick = 0;
  /**
   * `seen` is `mark` at the last tick. `dormantAt` is the same if the tick before agreed with it.
   * Each is -1 if the rank may be awake.
   */
  private seen = -1;
  private dormantAt = -1;
  /** While this rank holds the question: the answers of its children. */
  private tallies: Tally[] | undefined = undefined;
  private arrivalsAtTally = 0;
  /**
   * One listener for each open question to this rank's threads. A long wait may raise one during a
   * heap search.
   */
  private readonly threadListeners = new Set<(snapshot: WaitSnapshot) => void>();
  // Only rank 0 uses the fields below.
  private waves: string[] = [];
  private ranks: WaitSnapshot[][] | undefined = undefined;
  /** The traffic of every thread, if the last description has found that none may wake. */
  private traffic: string | undefined = undefined;
  private readonly longWaits = new LongWaits((answer) => this.askAllRanks(answer), warnOnce);
  private onWaits: ((snapshots: WaitSnapshot[]) => void) | undefined = undefined;

  constructor(
    private readonly messaging: MessagingWithPorts,
    private readonly channels: Channels,
    private readonly launcher: StatusListener,
  ) {
    const { rank, size, progress } = messaging;
    this.children = [2 * rank + 1, 2 * rank + 2]
      .filter((child) => child < size)
      .map((child) => addressOf(child, 0));
    const reasons = (): Iterable<WaitReason> => waitReasonsOf(messaging, channels);
    this.ages = new WaitAges(messaging, reasons, () => this.reportLongWait());
    tracer?.explainWaits(reasons);
    listen(messaging, (topic, value) => this.take(topic, value));
    launcher.onStatusRequest?.((answer) => this.describe(answer));
    progress.onBlocked = () => {
      if (now() - this.lastTick < TICK_MS) return;
      launcher.poll?.();
      this.ages.lookIfDue();
      this.tick();
    };
    if (rank === 0 || tracer) this.startTicks();
  }

  mainReturned(): void {
    const { progress, activity } = this.messaging;
    this.hasReturned = true;
    if (progress.ordering?.isReplaying) return;
    let oldest: object | undefined;
    this.endTimer = setIdleInterval(() => {
      if (progress.ended) return this.stop();
      const [first] = activity.openHandlers;
      this.heldUpLooks = first !== undefined && first === oldest ? this.heldUpLooks + 1 : 0;
      oldest = first;
      // The report is repeated, since another rank's main may return later.
      if (this.heldUpLooks > 0 && this.heldUpLooks % HELD_UP_LOOKS === 0) this.reportLongWait();
    }, LONG_WAIT_MS / HELD_UP_LOOKS);
  }

  stop(): void {
    clearInterval(this.endTimer);
    this.ages.stop();
    this.stopTicks();
  }

  private stopTicks(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private startTicks(): void {
    // A browser page cannot know that nothing will wake it.
    if (IN_NODE) this.timer ??= setIdleInterval(() => this.tick(), TICK_MS);
  }

  /**
   * A number that changes with any activity of this rank, or -1 while one of its pool threads is
   * awake.
   */
  private get mark(): number {
    const threads = this.messaging.activity.threads?.stillness() ?? 0;
    return threads < 0 ? -1 : threads + this.messaging.progress.dispatcher.arrivals;
  }

  private tick(): void {
    const { messaging } = this;
    this.lastTick = now();
    tracer?.flush();
    if (messaging.progress.ended) return this.stop();
    // A replay ends where its recording does.
    const isAsked =
      messaging.rank === 0
        ? !messaging.progress.ordering?.isReplaying && !this.ranks
        : this.tallies;
    if (!isAsked) return;
    const mark =
      mayWake(messaging) || (!messaging.progress.blocked && awaitsSignal()) ? -1 : this.mark;
    this.dormantAt = mark === this.seen ? mark : -1;
    this.seen = mark;
    if (this.dormantAt >= 0 && !this.tallies) this.ask();
    else this.answerIfDormant();
  }

  private take(topic: Topic, value: never): void {
    const { messaging } = this;
    if (topic === Topic.Count) this.ask();
    else if (topic === Topic.Thread) this.threadListeners.forEach((hear) => hear(value));
    else if (topic === Topic.Rank) this.collect(value);
    else if (topic === Topic.LongWait) this.reportLongWait();
    else if (topic === Topic.Warning) warnOnce(value);
    else if (topic === Topic.Waits) this.onWaits?.(value);
    else if (topic === Topic.DescribeWaits)
      this.describe((all) => tell(messaging, 0, Topic.Waits, all));
    else if (topic === Topic.Tally) {
      this.tallies?.push(value);
      this.answerIfDormant();
    } else {
      for (const child of this.children) tell(messaging, child, topic, value);
      this.describe(([own, ...threads]) => {
        const hasMoved = messaging.progress.dispatcher.arrivals !== this.arrivalsAtTally;
        tell(messaging, 0, Topic.Rank, [{ ...own, mayWake: own.mayWake || hasMoved }, ...threads]);
      }, value);
    }
  }

  private reportLongWait(): void {
    const { launcher, messaging } = this;
    if (launcher.onLongWait) launcher.onLongWait();
    else if (messaging.rank === 0) this.longWaits.look();
    else tell(messaging, 0, Topic.LongWait);
  }

  /**
   * Asks each rank directly for its snapshots. In the tree, a rank that computes would hold up the
   * others.
   */
  private askAllRanks(answer: (snapshots: SnapshotsByRank) => void): void {
    const { messaging } = this;
    const heard = new Map<number, WaitSnapshot[] | undefined>();
    this.onWaits = (snapshots) => heard.set(rankOf(snapshots[0].address), snapshots);
    for (let rank = 0; rank < messaging.size; rank++) {
      heard.set(rank, undefined);
      tell(messaging, addressOf(rank, 0), Topic.DescribeWaits);
    }
    messaging.progress.after(RANKS_ANSWER_MS, () => answer(heard));
  }

  private ask(): void {
    this.tallies = [];
    for (const child of this.children) tell(this.messaging, child, Topic.Count);
    this.startTicks();
    this.answerIfDormant();
  }

  private answerIfDormant(): void {
    const { messaging, tallies, dormantAt } = this;
    const { rank, activity, sender, progress } = messaging;
    if (tallies?.length !== this.children.length || dormantAt < 0 || dormantAt !== this.mark)
      return;
    activity.threads?.flush();
    sender.sendFlushMarkers();
    const { caused, happened, steps } = activity.totals();
    const own: Tally = [caused - happened, steps, dormantAt, Number(!this.hasReturned)];
    const total = tallies.reduce(
      (sum, each) => sum.map((count, i) => count + each[i]) as Tally,
      own,
    );
    this.tallies = undefined;
    this.arrivalsAtTally = progress.dispatcher.arrivals;
    if (rank === 0) return this.evaluateWave(total);
    tell(messaging, addressOf((rank - 1) >> 1, 0), Topic.Tally, total);
    if (!tracer) this.stopTicks();
  }

  private evaluateWave([frames, steps, mark, mains]: Tally): void {
    // With no main left, the job ends by itself.
    const wave = frames === 0 && steps === 0 && mains > 0 ? String(mark) : '';
    this.waves =
      wave && wave === this.waves[0] ? [...this.waves.slice(1 - EQUAL_WAVES), wave] : [wave];
    const isFirst = this.traffic === undefined;
    if (this.waves.length < (isFirst ? EQUAL_WAVES : EQUAL_WAVES - 1)) return;
    this.ranks = [];
    // A thread that has found nothing, and has had no message since, need not search again.
    tell(this.messaging, 0, Topic.DescribeRank, isFirst);
  }

  private collect(snapshots: WaitSnapshot[]): void {
    const { progress, size } = this.messaging;
    if (this.ranks?.push(snapshots) !== size) return;
    const all = this.ranks.flat();
    this.ranks = undefined;
    // An unreferenced timer may have fired just before its thread searched, and have sent something.
    const before = this.traffic;
    const traffic = all
      .map((each) => `${each.address} ${each.traffic}`)
      .toSorted()
      .join();
    const isStill = !all.some((snapshot) => snapshot.mayWake);
    this.traffic = isStill && before === undefined ? traffic : undefined;
    if (!isStill || traffic !== before) return;
    // The recording ends here, since the deadlock error is not something that the program did.
    progress.ordering?.close();
    progress.fault(
      failure(
        'ERR_DEADLOCK',
        `every rank and thread waits, and nothing is left that could wake one.\n${reportOf(all)}`,
      ),
    );
  }

  /** Gives the wait snapshots of this rank's threads, the main one first. With `searches`, each first searches its heap. */
  private describe(answer: (snapshots: WaitSnapshot[]) => void, searches = false): void {
    const { messaging, channels } = this;
    const { progress, rank, activity } = messaging;
    whenSettled(messaging, searches, () => {
      const own = {
        ...snapshotOf(messaging, this.ages, channels),
        hasReturned: this.hasReturned,
        lateHandlers: this.heldUpLooks >= HELD_UP_LOOKS ? handlerNames(messaging) : undefined,
      };
      const addresses = (activity.threads?.living() ?? []).map((thread) => addressOf(rank, thread));
      const heard = new Map<Address, WaitSnapshot>();
      const finish = (): void => {
        progress.timers.remove(timer);
        this.threadListeners.delete(hear);
        answer([own, ...addresses.map((address) => heard.get(address) ?? running(address))]);
      };
      const timer = progress.after(searches ? THREADS_SEARCH_MS : THREADS_ANSWER_MS, finish);
      const hear = (snapshot: WaitSnapshot): void => {
        if (heard.set(snapshot.address, snapshot).size === addresses.length) finish();
      };
      this.threadListeners.add(hear);
      for (const address of addresses) tell(messaging, address, Topic.DescribeThread, searches);
      if (addresses.length === 0) finish();
    });
  }
}

/**
 * Whether the program has a signal handler, which keeps no event loop alive but may wake one.
 * SIGWINCH is left out, since Node's streams listen for it.
 */
function awaitsSignal(): boolean {
  return process
    .eventNames()
    .map(String)
    .some((name) => /^SIG(?!WINCH)/.test(name) && isListenedFor(name));
}
