// The locks of a window's parts. Each has a queue in its rank's addon, which a replay has no use for.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { Action, Field } from '../kernel/addon.js';
import type { Need } from '../kernel/need.js';
import { Deed } from '../kernel/ordering.js';
import { bound, failIfAborted, isImpatient, type WaitOptions } from '../kernel/patience.js';
import type { Pending } from '../kernel/pending.js';
import { tracer } from '../kernel/tracing.js';
import { home, type Wait } from '../locks/home.js';
import type { Messaging } from '../messaging/messaging.js';
import { type Accessor, Errand } from './accessor.js';
import type { JournaledParts } from './ordered-parts.js';
import type { Shape } from './shape.js';

/** A lock or an unlock. */
class LockErrand extends Errand<void> {
  protected isOpen = true;

  constructor(
    messaging: Messaging,
    private readonly what: string,
  ) {
    super(messaging);
    this.pump.ordering?.act(Deed.PartLock);
    this.pump.begin(this);
    tracer?.follow(this, 'rma', what);
  }

  override conclude(error: Error | undefined): void {
    const { pump } = this;
    pump.soon(() => this.isOpen && (error ? pump.refuse(this, error) : pump.cue(this)));
  }

  override play(): void {
    this.succeed();
  }

  override describe(): string {
    return this.what;
  }
}

class Claim extends LockErrand implements Wait {
  /** Each is called once at most, and only one of the two. */
  hold = (): void => {};
  giveBack = (): void => {};
  isSelfBlocked = (): boolean => false;

  override play(): void {
    this.close();
    this.hold();
    this.succeed();
  }

  override refuse(error: unknown): void {
    this.close();
    this.fail(error);
  }

  override withdraw(): boolean {
    if (!this.isOpen) return false;
    this.close();
    this.giveBack();
    return true;
  }

  needs(): Need[] {
    return [this.need()];
  }

  drop(): void {
    this.withdraw();
  }

  override obstacle(): string | undefined {
    return this.isSelfBlocked() ? 'a part of a window that this same thread has locked' : undefined;
  }

  override wait(): void {
    this.waitOrCancel();
  }

  private close(): void {
    this.isOpen = false;
    home.removeWait(this);
  }
}

export class PartLocks {
  /** What this thread holds, by rank. */
  private readonly held = new Map<number, Fifo<{ ticket: number; shared: boolean }>>();

  constructor(
    private readonly accessor: Accessor,
    private readonly shape: Shape,
    private readonly ordered: JournaledParts | undefined,
  ) {}

  lock(rank: number, options: (WaitOptions & { shared?: boolean }) | undefined): Pending<void> {
    const { accessor } = this;
    const { messaging } = accessor;
    const impatient = isImpatient(options);
    const shared = options?.shared === true;
    const what = `the lock of rank ${rank}'s part of a window`;
    const claim = new Claim(messaging, what);
    const { ticket } = claim;
    if (impatient && failIfAborted(claim, options, what)) return claim;
    if (!this.held.has(rank)) this.held.set(rank, new Fifo());
    const held = this.held.get(rank)!;
    claim.isSelfBlocked = () => held.size > 0 && !(shared && held.peek()!.shared);
    claim.giveBack = () => {
      const unlock = new Errand<void>(messaging);
      this.send(Action.Unlock, rank, ticket, unlock);
      accessor.forget(ticket);
      accessor.forget(unlock.ticket);
    };
    claim.hold = () => {
      this.ordered?.meet(rank);
      held.push({ ticket, shared });
      home.held++;
    };
    this.send(shared ? Action.LockShared : Action.Lock, rank, 0, claim);
    home.addWait(claim);
    if (impatient) bound(messaging.pump, claim, options, what);
    return claim;
  }

  /** It follows this rank's accesses down the same link, so it takes effect after them. */
  unlock(rank: number): Pending<void> {
    const hold = this.held.get(rank)?.shift();
    if (!hold)
      throw failure(
        'ERR_NOT_HELD',
        `cannot unlock rank ${rank}'s part: this thread has not locked it.`,
      );
    home.held--;
    const unlock = new LockErrand(this.accessor.messaging, `the unlock of rank ${rank}'s part`);
    this.ordered?.meet(rank);
    this.send(Action.Unlock, rank, hold.ticket, unlock);
    return unlock;
  }

  private send(action: number, rank: number, claim: number, errand: Errand<void>): void {
    const { accessor, shape } = this;
    const { fields, messaging } = accessor;
    if (messaging.pump.ordering?.dictates) return;
    fields[Field.Action] = action;
    fields[Field.Part] = shape.parts[rank];
    fields[Field.First] = claim;
    accessor.request(errand, shape.members[rank], shape.parts[shape.rank]);
  }
}
