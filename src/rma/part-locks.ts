// The locks of a window's parts. Each lock's queue is in the addon of the part's rank. A replay
// follows the recorded order, and does not use the queue.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { Action, Field } from '../engine/addon.js';
import type { WaitReason } from '../core/wait-reason.js';
import { LoggedAction } from '../core/hooks.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import { tracer } from '../core/trace-hooks.js';
import { home, type Wait } from '../locks/home.js';
import type { Messaging } from '../p2p/messaging.js';
import { type Accessor, RmaRequest } from './accessor.js';
import type { JournaledParts } from './hooks.js';
import type { WindowShape } from './shape.js';

/** A lock or an unlock. */
class LockRequest extends RmaRequest<void> {
  protected isOpen = true;

  constructor(
    messaging: Messaging,
    private readonly what: string,
  ) {
    super(messaging);
    this.progress.ordering?.act(LoggedAction.PartLock);
    this.progress.begin(this);
    tracer?.follow(this, 'rma', what);
  }

  override conclude(error: Error | undefined): void {
    const { progress } = this;
    progress.scheduleHidden(
      () => this.isOpen && (error ? progress.refuse(this, error) : progress.play(this)),
    );
  }

  override play(): void {
    this.succeed();
  }

  override describe(): string {
    return this.what;
  }
}

class AcquireRequest extends LockRequest implements Wait {
  /**
   * `onGranted` runs if the lock is granted, and `onWithdrawn` if the request is withdrawn. At most
   * one of them runs, once.
   */
  onGranted = (): void => {};
  onWithdrawn = (): void => {};
  isSelfBlocked = (): boolean => false;

  override play(): void {
    this.close();
    this.onGranted();
    this.succeed();
  }

  override refuse(error: unknown): void {
    this.close();
    this.fail(error);
  }

  override withdraw(): boolean {
    if (!this.isOpen) return false;
    this.close();
    this.onWithdrawn();
    return true;
  }

  waitReasons(): WaitReason[] {
    return [this.waitReason()];
  }

  drop(): void {
    this.withdraw();
  }

  override selfDependency(): string | undefined {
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
  /** The locks that this thread holds, by the rank of the part. */
  private readonly held = new Map<number, Fifo<{ ticket: number; shared: boolean }>>();

  constructor(
    private readonly accessor: Accessor,
    private readonly shape: WindowShape,
    private readonly ordered: JournaledParts | undefined,
  ) {}

  lock(rank: number, options: (WaitOptions & { shared?: boolean }) | undefined): Pending<void> {
    const { accessor } = this;
    const { messaging } = accessor;
    const isLimited = hasWaitLimit(options);
    const shared = options?.shared === true;
    const what = `the lock of rank ${rank}'s part of a window`;
    const claim = new AcquireRequest(messaging, what);
    const { ticket } = claim;
    if (isLimited && failIfAborted(claim, options, what)) return claim;
    if (!this.held.has(rank)) this.held.set(rank, new Fifo());
    const held = this.held.get(rank)!;
    claim.isSelfBlocked = () => held.size > 0 && !(shared && held.peek()!.shared);
    claim.onWithdrawn = () => {
      const unlock = new RmaRequest<void>(messaging);
      this.send(Action.Unlock, rank, ticket, unlock);
      accessor.forget(ticket);
      accessor.forget(unlock.ticket);
    };
    claim.onGranted = () => {
      this.ordered?.meet(rank);
      held.push({ ticket, shared });
      home.held++;
    };
    this.send(shared ? Action.LockShared : Action.Lock, rank, 0, claim);
    home.addWait(claim);
    if (isLimited) armTimeout(messaging.progress, claim, options, what);
    return claim;
  }

  /** The unlock follows this rank's accesses down the same link, so it takes effect after them. */
  unlock(rank: number): Pending<void> {
    const hold = this.held.get(rank)?.shift();
    if (!hold)
      throw failure(
        'ERR_NOT_HELD',
        `cannot unlock rank ${rank}'s part: this thread has not locked it.`,
      );
    home.held--;
    const unlock = new LockRequest(this.accessor.messaging, `the unlock of rank ${rank}'s part`);
    this.ordered?.meet(rank);
    this.send(Action.Unlock, rank, hold.ticket, unlock);
    return unlock;
  }

  private send(action: number, rank: number, claim: number, request: RmaRequest<void>): void {
    const { accessor, shape } = this;
    const { fields, messaging } = accessor;
    if (messaging.progress.ordering?.isReplaying) return;
    fields[Field.Action] = action;
    fields[Field.Part] = shape.parts[rank];
    fields[Field.First] = claim;
    accessor.request(request, shape.members[rank], shape.parts[shape.rank]);
  }
}
