// The locks of a window's parts. Each has a queue in its rank's addon.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { bound, failIfAborted, type WaitOptions } from '../kernel/patience.js';
import type { Pending } from '../kernel/pending.js';
import { isBounded } from '../locks/acquire.js';
import { home, type Wait } from '../locks/home.js';
import { type Accessor, Action, Errand, Field } from './accessor.js';
import type { Shape } from './shape.js';

class Claim extends Errand<void> implements Wait {
  giveBack: () => boolean = () => false;
  isSelfBlocked: () => boolean = () => false;

  override withdraw(): boolean {
    return this.giveBack();
  }

  drop(): void {
    this.giveBack();
  }

  override obstacle(): string | undefined {
    return this.isSelfBlocked() ? 'a part of a window that this same thread has locked' : undefined;
  }

  override wait(): void {
    try {
      super.wait();
    } catch (error) {
      // Otherwise it would be granted later, to nobody.
      this.cancel();
      throw error;
    }
  }
}

export class PartLocks {
  /** What this thread holds, by rank. */
  private readonly held = new Map<number, Fifo<{ ticket: number; shared: boolean }>>();

  constructor(
    private readonly accessor: Accessor,
    private readonly shape: Shape,
  ) {}

  lock(rank: number, options: (WaitOptions & { shared?: boolean }) | undefined): Pending<void> {
    const { accessor } = this;
    const shared = options?.shared === true;
    const claim = new Claim(accessor.messaging);
    const { ticket } = claim;
    const what = `the lock of rank ${rank}'s part of a window`;
    const impatient = isBounded(options);
    if (impatient && failIfAborted(claim, options, what)) return claim;
    if (!this.held.has(rank)) this.held.set(rank, new Fifo());
    const held = this.held.get(rank)!;
    claim.isSelfBlocked = () => held.size > 0 && !(shared && held.peek()!.shared);
    claim.giveBack = () => {
      if (!accessor.forget(ticket)) return false;
      home.removeWait(claim);
      accessor.forget(this.send(Action.Unlock, rank, ticket).ticket);
      return true;
    };
    claim.onAnswer = (error) => {
      home.removeWait(claim);
      if (error) return;
      held.push({ ticket, shared });
      home.held++;
    };
    this.send(shared ? Action.LockShared : Action.Lock, rank, 0, claim);
    home.addWait(claim);
    if (impatient) bound(accessor.messaging.pump, claim, options, what);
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
    return this.send(Action.Unlock, rank, hold.ticket);
  }

  private send(
    action: number,
    rank: number,
    claim: number,
    errand = new Errand<void>(this.accessor.messaging),
  ): Errand<void> {
    const { accessor, shape } = this;
    const { fields } = accessor;
    fields[Field.Action] = action;
    fields[Field.Part] = shape.parts[rank];
    fields[Field.First] = claim;
    accessor.request(errand, shape.members[rank], shape.parts[shape.rank]);
    return errand;
  }
}
