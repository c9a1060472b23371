// Runs the collectives of one group, and notices when its members disagree.
//
// Collectives are numbered in the order of their calls, and every step carries the hash of its
// collective's signature. A member that sees another hash, or waits long, sends its signature in a
// probe: to the sender in the first case, and to the next rank in the second. If any two members
// differ then two neighbours do, so somebody finds out, and tells everyone.
import { failure, InuktitutError } from '../base/errors.js';
import { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import type { Messaging } from '../messaging/messaging.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { keyOf, KeyTable } from '../wire/key.js';
import type { Algorithm, Link } from './algorithms.js';

const PROBE_AFTER_MS = 100;
const REMEMBERED = 256;
const NOBODY = -1;

/** What members must agree on, in words that follow "called". */
export class Signature {
  readonly check: number;

  constructor(readonly text: string) {
    this.check = keyOf(text) >>> 0;
  }
}

interface Step {
  readonly from: number;
  readonly check: number;
  readonly value: unknown;
}

interface Probe {
  readonly from: number;
  readonly text: string;
}

/** What has arrived for a collective before it was wanted. */
interface Early {
  readonly steps: Step[];
  readonly probes: Probe[];
}

export class Collective<T> extends Operation<T> implements Link {
  algorithm: Algorithm<T> | undefined = undefined;
  waitingFor = NOBODY;
  /** How many times the channel's timer has found it under way. */
  age = 0;
  blockedBy: (() => string | undefined) | undefined = undefined;
  readonly rank: number;
  readonly size: number;

  constructor(
    pump: Pump,
    private readonly channel: Channel,
    readonly number: number,
    readonly signature: Signature,
  ) {
    super(pump);
    this.rank = channel.rank;
    this.size = channel.size;
  }

  send(to: number, value: unknown): void {
    this.channel.send(to, Kind.Step, this.number, value, this.signature);
  }

  override obstacle(): string | undefined {
    return this.blockedBy?.();
  }
}

/** Hands each collective frame to its channel. */
export class Channels {
  private readonly channels = new KeyTable<Channel>();

  constructor(private readonly messaging: Messaging) {
    for (const kind of [Kind.Step, Kind.Probe, Kind.Mismatch]) {
      messaging.pump.dispatcher.on(kind, (frame) => this.channels.get(frame.key)!.arrive(frame));
    }
  }

  /** `title` names the group in errors. The job waits for the collectives of one that `counts`. */
  open(title: string, rank: number, size: number, counts: boolean): Channel {
    const channel = new Channel(this.messaging, title, rank, size, counts);
    this.channels.add(channel);
    return channel;
  }
}

export class Channel {
  readonly key: number;
  private started = 0;
  private readonly active = new Map<number, Collective<unknown>>();
  private readonly early = new Map<number, Early>();
  private readonly history: Signature[] = [];
  private watching = false;
  /** Once members have disagreed, their numbering means nothing. */
  private mismatch: string | undefined = undefined;

  constructor(
    private readonly messaging: Messaging,
    private readonly title: string,
    readonly rank: number,
    readonly size: number,
    private readonly counts: boolean,
  ) {
    this.key = keyOf(title);
  }

  start<T>(signature: Signature, algorithm: (link: Link) => Algorithm<T>): Collective<T> {
    const { pump, sender, activity } = this.messaging;
    sender.checkDestination(this.rank);
    const collective = new Collective<T>(pump, this, this.started++, signature);
    if (this.mismatch !== undefined) {
      collective.fail(new InuktitutError('ERR_COLLECTIVE_MISMATCH', this.mismatch));
      return collective;
    }
    const { number } = collective;
    this.history[number % REMEMBERED] = signature;
    this.active.set(number, collective as Collective<unknown>);
    if (this.counts) activity.collectives++;
    collective.algorithm = algorithm(collective);
    const early = this.early.size > 0 ? this.early.get(number) : undefined;
    if (early) {
      for (const probe of early.probes) this.compare(number, probe);
      for (const step of early.steps)
        if (step.check !== signature.check) this.probe(step.from, number);
    }
    this.advance(collective as Collective<unknown>, undefined);
    if (!this.watching) this.watch();
    return collective;
  }

  send(to: number, kind: Kind, number: number, value: unknown, signature?: Signature): void {
    this.messaging.sender.send(
      addressOf(to, 0),
      kind,
      this.key,
      number,
      value,
      false,
      Infinity,
      signature,
    );
  }

  arrive(frame: Frame): void {
    const { kind, argument: number, check } = frame;
    const from = rankOf(frame.source);
    const value = this.messaging.unpacker.read(frame, 'own');
    if (this.mismatch !== undefined) return;
    if (kind === Kind.Mismatch) return this.poison(value as string);
    if (kind === Kind.Probe) {
      const probe = { from, text: value as string };
      if (number < this.started) this.compare(number, probe);
      else this.earlyFor(number).probes.push(probe);
      return;
    }
    const collective = this.active.get(number);
    if (number < this.started && collective?.signature.check !== check) this.probe(from, number);
    else if (collective?.waitingFor === from) this.advance(collective, value);
    else this.earlyFor(number).steps.push({ from, check, value });
  }

  /** For a rank that has nothing left to do: fails the collectives that others wait for it in. */
  refuseOrphans(): void {
    for (const [number, { probes }] of this.early) {
      if (number < this.started || probes.length === 0) continue;
      return this.disagree(number, probes[0], 'returned from main without calling it');
    }
  }

  private advance(collective: Collective<unknown>, input: unknown): void {
    const { number, signature } = collective;
    collective.waitingFor = NOBODY;
    while (this.mismatch === undefined) {
      const next = collective.algorithm!.next(input);
      if (next.done) return this.finish(collective, next.value);
      const wanted = next.value;
      if (typeof wanted !== 'number') return wanted(() => this.advance(collective, undefined));
      const steps = this.early.size > 0 ? this.early.get(number)?.steps : undefined;
      const index =
        steps?.findIndex(({ from, check }) => from === wanted && check === signature.check) ?? -1;
      if (index < 0) {
        collective.waitingFor = wanted;
        return;
      }
      input = steps!.splice(index, 1)[0].value;
    }
  }

  private finish(collective: Collective<unknown>, result: unknown): void {
    this.retire(collective);
    this.messaging.pump.complete(collective, result);
  }

  private retire({ number }: Collective<unknown>): void {
    const { activity } = this.messaging;
    this.active.delete(number);
    if (this.early.size > 0) this.early.delete(number);
    if (this.counts && --activity.collectives === 0) activity.changed();
  }

  private earlyFor(number: number): Early {
    let early = this.early.get(number);
    if (!early) this.early.set(number, (early = { steps: [], probes: [] }));
    return early;
  }

  private watch(): void {
    this.watching = this.size > 1;
    if (!this.watching) return;
    this.messaging.pump.after(PROBE_AFTER_MS, () => {
      this.watching = false;
      for (const collective of this.active.values()) {
        if (++collective.age === 2) this.probe((this.rank + 1) % this.size, collective.number);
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

  private probe(to: number, number: number): void {
    this.send(to, Kind.Probe, number, this.signatureOf(number)?.text ?? 'something else');
  }

  private compare(number: number, probe: Probe): void {
    const own = this.signatureOf(number)?.text;
    if (own !== undefined && own !== probe.text) this.disagree(number, probe, `called ${own}`);
  }

  private disagree(number: number, { from, text }: Probe, own: string): void {
    if (this.mismatch !== undefined) return;
    const sides = [`rank ${from} called ${text}`, `rank ${this.rank} ${own}`];
    const report =
      `collective ${number + 1} of ${this.title} differs: ` +
      `${(from < this.rank ? sides : sides.toReversed()).join(', ')}. ` +
      'Every member must call the same collectives in the same order.';
    for (let to = 0; to < this.size; to++) {
      if (to !== this.rank) this.send(to, Kind.Mismatch, number, report);
    }
    this.poison(report);
  }

  private poison(report: string): void {
    this.mismatch = report;
    this.early.clear();
    for (const collective of this.active.values()) {
      this.retire(collective);
      this.messaging.pump.schedule(collective, () =>
        collective.fail(failure('ERR_COLLECTIVE_MISMATCH', report)),
      );
    }
  }
}
