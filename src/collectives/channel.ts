// Runs the collectives of one group, and notices when its members disagree.
//
// Collectives are numbered in the order of their calls, and every step carries the hash of its
// collective's signature. A member that sees another hash, or waits long, sends its signature in a
// probe: to the sender in the first case, and to the next rank in the second. If any two members
// differ then two neighbours do, so somebody finds out, and tells everyone.
import { type ErrorCode, failure, freed, messageOf } from '../base/errors.js';
import { CLOSED_KEY } from '../core/direct.js';
import type { WaitReason } from '../core/wait-reason.js';
import { tracer } from '../core/trace-hooks.js';
import type { Messaging } from '../p2p/messaging.js';
import { type Address, addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { keyOf, KeyTable } from '../wire/key.js';
import { Form } from '../wire/payload.js';
import type { Algorithm } from './algorithms/link.js';
import { Collective, type ChannelContext, type StepFrame } from './collective.js';
import { collectiveHooks } from './hooks.js';
import type { Signature } from './signature.js';
import { addRevivers } from './values.js';

const PROBE_AFTER_MS = 100;
/** How many finished collectives a member can still describe. */
export const REMEMBERED = 256;

interface Probe {
  readonly from: number;
  readonly text: string;
}

/** The frames that have arrived for a collective before this rank has called it. */
interface Early {
  readonly steps: StepFrame[];
  readonly probes: Probe[];
}

type Verdict = readonly [code: ErrorCode, text: string];

/**
 * The unfinished collectives, by number. Usually there is one, and a Map alone would cost it 60 ns.
 */
class ActiveCollectives {
  private newest: Collective<unknown> | undefined = undefined;
  private readonly older = new Map<number, Collective<unknown>>();

  get size(): number {
    return this.older.size + (this.newest ? 1 : 0);
  }

  add(collective: Collective<unknown>): void {
    if (this.newest !== undefined) this.older.set(this.newest.number, this.newest);
    this.newest = collective;
  }

  get(number: number): Collective<unknown> | undefined {
    return this.newest?.number === number ? this.newest : this.older.get(number);
  }

  delete(number: number): void {
    if (this.newest?.number === number) this.newest = undefined;
    else this.older.delete(number);
  }

  values(): Collective<unknown>[] {
    return [...this.older.values(), ...(this.newest ? [this.newest] : [])];
  }
}

/** Hands each collective frame to its channel. */
export class Channels {
  private readonly channels = new KeyTable<Channel>();
  /**
   * Frames, by channel key, for groups that other members have finished making but this rank has
   * not.
   */
  private readonly unclaimed = new Map<number, Frame[]>();

  constructor(private readonly messaging: Messaging) {
    addRevivers(messaging);
    for (const kind of [Kind.Step, Kind.Greeting, Kind.Probe, Kind.Verdict]) {
      messaging.progress.dispatcher.on(kind, (frame) => this.route(frame));
    }
  }

  /**
   * `title` names the group, uniquely. If `counts` is set, the job does not end while a collective
   * of this group is unfinished.
   */
  open(title: string, members: readonly number[], counts: boolean): Channel {
    const channel = new Channel(this.messaging, title, members, counts);
    this.channels.add(channel);
    for (const frame of this.unclaimed.get(channel.key) ?? []) channel.arrive(frame);
    this.unclaimed.delete(channel.key);
    return channel;
  }

  /** Removes a channel, once its collectives have ended. */
  close(channel: Channel): void {
    channel.closeWhenIdle(() => this.channels.delete(channel));
  }

  /** The channels of the application's groups. */
  list(): Channel[] {
    return [...this.channels.values()].filter(({ counts }) => counts);
  }

  /**
   * Fails the collectives in which other members wait for this rank. Call it once this rank has
   * nothing left to do.
   */
  refuseOrphans(): void {
    for (const channel of this.channels.values()) channel.refuseOrphans();
  }

  private route(frame: Frame): void {
    const { key, kind } = frame;
    if (kind === Kind.Step || kind === Kind.Greeting) this.messaging.activity.steps--;
    const channel = this.channels.get(key);
    if (channel !== undefined) channel.arrive(frame);
    else if (!this.unclaimed.get(key)?.push(frame.keep())) this.unclaimed.set(key, [frame.keep()]);
  }
}

export class Channel implements ChannelContext {
  readonly key: number;
  readonly rank: number;
  readonly hasRemote: boolean;
  /** How many collectives have been called. */
  started = 0;
  readonly history = Array.from<Signature | undefined>({ length: REMEMBERED });
  /**
   * Equals `key` while the addon may run the next collective. It is CLOSED_KEY otherwise, as after
   * a frame has arrived early.
   */
  directKey = CLOSED_KEY;
  /** Maps a world rank to its rank in the group. Undefined if the two are always equal. */
  private readonly ranks: Map<number, number> | undefined;
  private readonly active = new ActiveCollectives();
  private readonly early = new Map<number, Early>();
  private watching = false;
  private onIdle: (() => void) | undefined = undefined;
  /**
   * The error of this group, once members have disagreed or one has failed. Their collectives'
   * numbers no longer match after that.
   */
  private verdict: Verdict | undefined = undefined;
  /**
   * The number of the first collective that fails with the verdict. Earlier ones run to their end.
   */
  private firstFailed = Infinity;

  constructor(
    readonly messaging: Messaging,
    readonly title: string,
    readonly members: readonly number[],
    readonly counts: boolean,
  ) {
    this.key = keyOf(title);
    this.rank = members.indexOf(messaging.rank);
    this.hasRemote = members.some((member) => collectiveHooks?.isRemote(member));
    const isPlain = members.every((member, rank) => member === rank);
    this.ranks = isPlain ? undefined : new Map(members.map((member, rank) => [member, rank]));
  }

  start<T>(
    signature: Signature,
    algorithm: (link: Collective<unknown>) => Algorithm<T>,
  ): Collective<T> {
    const { sender, activity } = this.messaging;
    sender.checkDestination(0);
    if (this.onIdle !== undefined) throw freed('group');
    const collective = new Collective<T>(this, this.started++, signature);
    const { number } = collective;
    const link = collective as Collective<unknown>;
    if (number >= this.firstFailed) {
      this.refuse(link);
      return collective;
    }
    this.history[number % REMEMBERED] = signature;
    this.active.add(link);
    if (this.counts) tracer?.follow(link, 'collective', signature.text);
    if (this.counts) activity.operations++;
    const steps = this.early.size > 0 ? this.takeEarly(link) : undefined;
    if (number < this.firstFailed) collective.begin(algorithm(link), steps);
    if (!this.watching) this.watch();
    return collective;
  }

  /** Whether the group has been neither freed nor found to disagree. */
  get isSound(): boolean {
    return this.verdict === undefined && this.onIdle === undefined;
  }

  /** Whether a step or a probe of the next collective is here already. */
  get hasEarlyArrivals(): boolean {
    return this.early.size > 0 && this.early.has(this.started);
  }

  /**
   * Opens the direct path unless frames have arrived early, and returns whether it is open. Call it
   * only if the group has not failed.
   */
  openDirect(): boolean {
    if (this.early.size > 0) return false;
    this.directKey = this.key;
    return true;
  }

  /**
   * Takes a step of the next collective, or returns undefined if it has not come. Returns null for
   * a step that only a started collective can deal with: a rendezvous, or a step of another
   * signature.
   */
  takeEarlyStep(source: Address, kind: number, check: number): Frame | null | undefined {
    const { steps, probes } = this.early.get(this.started)!;
    const index = steps.findIndex(({ frame }) => frame.source === source && frame.kind === kind);
    if (index < 0) return undefined;
    const { frame } = steps[index];
    if (frame.check !== check || frame.form === Form.Rendezvous) return null;
    steps.splice(index, 1);
    if (steps.length + probes.length === 0) this.early.delete(this.started);
    return frame;
  }

  arrive(frame: Frame): void {
    const { kind } = frame;
    const number = frame.argument;
    if (number >= this.firstFailed) return;
    const sender =
      this.ranks === undefined ? rankOf(frame.source) : this.ranks.get(rankOf(frame.source))!;
    if (kind === Kind.Verdict || kind === Kind.Probe) return this.receiveControl(sender, frame);
    const from = kind === Kind.Greeting ? sender + this.members.length : sender;
    if (number >= this.started)
      return void this.earlyFor(number).steps.push({ from, frame: frame.keep() });
    const collective = this.active.get(number);
    if (collective?.signature.check === frame.check) collective.arrive(from, frame);
    else this.probe(sender, number);
  }

  ended({ number }: Collective<unknown>): void {
    const { activity } = this.messaging;
    this.active.delete(number);
    if (this.counts && --activity.operations === 0) activity.changed();
    if (this.onIdle !== undefined && this.active.size === 0) this.onIdle();
  }

  waitReasons(): WaitReason[] {
    return this.active
      .values()
      .map((collective) => ({ ...collective.waitReason(), waiter: collective }));
  }

  closeWhenIdle(onIdle: () => void): void {
    this.onIdle = onIdle;
    this.directKey = CLOSED_KEY;
    if (this.active.size === 0) onIdle();
  }

  threw(collective: Collective<unknown>, error: unknown): void {
    this.halt(collective);
    collective.conclude(true, error);
    this.broadcastVerdict(collective.number, [
      'ERR_COLLECTIVE_FAILED',
      `${collective.describe()}, failed on rank ${this.rank}: ${messageOf(error)}`,
    ]);
  }

  refuseOrphans(): void {
    for (const [number, { probes }] of this.early) {
      if (!this.counts || probes.length === 0) continue;
      return this.disagree(number, probes[0], 'returned from main without calling it');
    }
  }

  private takeEarly({ number, signature }: Collective<unknown>): StepFrame[] | undefined {
    const early = this.early.get(number);
    if (!early) return undefined;
    this.early.delete(number);
    for (const probe of early.probes) this.compare(number, probe);
    const mismatched = early.steps.find(({ frame }) => frame.check !== signature.check);
    if (!mismatched) return early.steps;
    this.probe(mismatched.from % this.members.length, number);
    return [];
  }

  private receiveControl(from: number, frame: Frame): void {
    const { kind, argument: number } = frame;
    const value = this.messaging.receiver.read(frame, 'own');
    if (kind === Kind.Verdict) this.accept(number, value as Verdict);
    else if (number < this.started) this.compare(number, { from, text: value as string });
    else this.earlyFor(number).probes.push({ from, text: value as string });
  }

  private earlyFor(number: number): Early {
    this.directKey = CLOSED_KEY;
    let early = this.early.get(number);
    if (!early) this.early.set(number, (early = { steps: [], probes: [] }));
    return early;
  }

  private watch(): void {
    const size = this.members.length;
    this.watching = size > 1;
    if (!this.watching) return;
    this.messaging.progress.after(PROBE_AFTER_MS, () => {
      this.watching = false;
      for (const collective of this.active.values()) {
        if (++collective.age === 2) this.probe((this.rank + 1) % size, collective.number);
        else if (collective.age < 2 && !this.watching) this.watch();
      }
    });
  }

  private signatureOf(number: number): Signature | undefined {
    const remembered = this.started - number <= REMEMBERED;
    return (
      this.active.get(number)?.signature ??
      (remembered ? this.history[number % REMEMBERED] : undefined)
    );
  }

  private sendControl(to: number, kind: Kind, number: number, value: unknown): void {
    this.messaging.sender.send(addressOf(this.members[to], 0), kind, this.key, number, value);
  }

  private probe(to: number, number: number): void {
    this.sendControl(to, Kind.Probe, number, this.signatureOf(number)?.text ?? 'something else');
  }

  private compare(number: number, probe: Probe): void {
    const own = this.signatureOf(number)?.text;
    if (own !== undefined && own !== probe.text) this.disagree(number, probe, `called ${own}`);
  }

  private disagree(number: number, { from, text }: Probe, own: string): void {
    const sides = [`rank ${from} called ${text}`, `rank ${this.rank} ${own}`];
    this.broadcastVerdict(number, [
      'ERR_COLLECTIVE_MISMATCH',
      `collective ${number + 1} of ${this.title} differs: ` +
        `${(from < this.rank ? sides : sides.toReversed()).join(', ')}. ` +
        'Every member must call the same collectives in the same order.',
    ]);
  }

  private broadcastVerdict(number: number, [code, text]: Verdict): void {
    // A replay takes the verdict from the recording, at the point where the recorded run got it.
    if (number >= this.firstFailed || this.messaging.progress.ordering?.isReplaying) return;
    // The text is cut so that the verdict fits in one frame.
    const verdict: Verdict = [code, text.slice(0, 10_000)];
    this.members.forEach(
      (_, to) => to !== this.rank && this.sendControl(to, Kind.Verdict, number, verdict),
    );
    this.accept(number, verdict);
  }

  private accept(from: number, verdict: Verdict): void {
    this.verdict = verdict;
    this.firstFailed = from;
    this.directKey = CLOSED_KEY;
    for (const number of this.early.keys()) if (number >= from) this.early.delete(number);
    for (const collective of this.active.values()) {
      if (collective.number < from) continue;
      this.halt(collective);
      this.refuse(collective);
    }
  }

  private halt(collective: Collective<unknown>): void {
    collective.halt();
    this.ended(collective);
  }

  private refuse(collective: Collective<unknown>): void {
    const { progress } = this.messaging;
    const error = failure(...this.verdict!);
    progress.scheduleHidden(() => progress.refuse(collective, error));
  }
}
