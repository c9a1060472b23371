// Backpressure on posts. The receiver gives credit for what it has handled. A post always leaves at
// once; only its completion waits for credit.
//
// Async handlers may be waiting for the very posts that are held up. So when they stall, the
// receiver gives credit in advance: soon if they cannot be waiting for anything else, and otherwise
// at longer and longer intervals, so that handlers that are merely slow stay in bounded memory.
import { Fifo } from '../base/fifo.js';
import { MIN_POST_WINDOW, postWindow } from '../base/limits.js';
import type { ProgressEngine } from '../core/progress.js';
import { Operation } from '../core/request.js';
import type { Address } from '../wire/frame.js';
import type { Activity } from './activity.js';
import { type Credits, POSTS, ReceiveAccount, SendAccount } from './credits.js';
import { RelayFlow } from './relay-flow.js';

const CREDIT_STEP = MIN_POST_WINDOW / 4;
const STALL_CHECK_MS = 100;
const MAX_STALL_MS = 6400;

/** What posts that are short of credit wait for. Posts that nobody awaits share one. */
interface Gate {
  /** The gate opens when the total credit reaches this. */
  readonly opensAt: number;
  readonly operation: Operation<void>;
}

export class PostSendAccount extends SendAccount {
  readonly gates = new Fifo<Gate>();
  /** A post finishes late while more than this is outstanding. During a pause every post does. */
  window: number;
  pause = 0;
  private resumed: Operation<void> | undefined = undefined;
  private lastGate: Gate | undefined = undefined;
  private totalCredit = 0;

  constructor(
    rank: number,
    private readonly progress: ProgressEngine,
    private readonly flow: PostFlow,
  ) {
    super(rank);
    this.window = flow.window;
  }

  /**
   * Returns an operation that finishes once `shortfall` more credit has come, or a pause has ended.
   */
  gateFor(shortfall: number): Operation<void> {
    if (this.pause > 0) return (this.resumed ??= new Operation(this.progress));
    const needed = this.totalCredit + shortfall;
    if (!this.lastGate || this.lastGate.opensAt < needed) {
      this.lastGate = { opensAt: needed + CREDIT_STEP, operation: new Operation(this.progress) };
      this.gates.push(this.lastGate);
    }
    return this.lastGate.operation;
  }

  credited(amount: number, capacity: number): void {
    const { gates, flow, resumed } = this;
    this.pause = Math.max(-capacity, 0);
    this.window = this.pause > 0 ? -1 : flow.window;
    if (resumed && this.pause === 0) {
      this.resumed = undefined;
      this.progress.complete(resumed, undefined);
    }
    flow.relay.update();
    this.totalCredit += amount;
    while (gates.size > 0 && gates.peek()!.opensAt <= this.totalCredit)
      this.progress.complete(gates.shift()!.operation, undefined);
  }
}

export class PostReceiveAccount extends ReceiveAccount {
  /** The cost of the posts whose handlers have not ended. */
  unhandled = 0;
  watched = false;
  /** Handlers count as stalled if they get through less than CREDIT_STEP in this time. */
  stallMs = STALL_CHECK_MS;
  /** Whether a handler has been seen to end while the sender was held up. */
  moving = false;

  get handled(): number {
    return this.granted + this.owed;
  }

  get isHeldUp(): boolean {
    return this.unhandled + this.owed > MIN_POST_WINDOW / 2;
  }
}

export class PostFlow {
  /** A post finishes late while more than this is outstanding. */
  readonly window = postWindow();
  /** The accounts of the posts that this thread has sent, by rank. */
  readonly sendAccounts: PostSendAccount[];
  /** The account of the sender of the last post. */
  recent: PostReceiveAccount | undefined = undefined;
  /** The account of the post whose handler is running, or ran last. A call has none. */
  serving: PostReceiveAccount | undefined = undefined;
  readonly relay: RelayFlow;
  private readonly receiveAccounts = new Map<Address, PostReceiveAccount>();

  constructor(
    private readonly progress: ProgressEngine,
    private readonly credits: Credits,
    private readonly activity: Activity,
    ranks: number,
  ) {
    this.relay = new RelayFlow(credits, this.window, ranks);
    this.sendAccounts = credits.open(POSTS);
  }

  accountTo(rank: number): PostSendAccount {
    return (this.sendAccounts[rank] ??= new PostSendAccount(rank, this.progress, this));
  }

  accountFrom(source: Address): PostReceiveAccount {
    let account = this.receiveAccounts.get(source);
    if (!account) {
      account = new PostReceiveAccount(POSTS, source, MIN_POST_WINDOW);
      this.receiveAccounts.set(source, account);
    }
    return (this.recent = account);
  }

  /**
   * Starts watching for stalled handlers if needed. Call it after adding a post to `unhandled`,
   * unless the post is inline and the only one there.
   */
  watchIfHeldUp(account: PostReceiveAccount): void {
    if (account.isHeldUp && !account.watched) this.watch(account, account.handled, 0);
  }

  /** Call once `owed` has reached `dueAt`. */
  grantDue(account: PostReceiveAccount): void {
    if (account.unhandled === 0) account.moving = false;
    account.stallMs = STALL_CHECK_MS;
    this.credits.grantDue(account);
  }

  /**
   * Checks for stalled handlers after a delay. `handled` has been within CREDIT_STEP of `mark` for
   * `stalledMs`.
   */
  private watch(account: PostReceiveAccount, mark: number, stalledMs: number): void {
    const before = account.handled;
    account.watched = true;
    this.progress.after(STALL_CHECK_MS, () => {
      account.watched = false;
      if (!account.isHeldUp) return;
      const { handled } = account;
      account.moving ||= handled > before;
      if (handled - mark >= CREDIT_STEP) return this.watch(account, handled, 0);
      if (handled > before || !this.onlyPostsCanHelp(account)) {
        if (stalledMs + STALL_CHECK_MS < account.stallMs)
          return this.watch(account, mark, stalledMs + STALL_CHECK_MS);
        account.stallMs = Math.min(2 * account.stallMs, MAX_STALL_MS);
      }
      // Handlers that await their own posts need no further input, so the advance comes with a pause.
      if (!this.progress.ordering?.isReplaying)
        this.sendAccounts.forEach(
          (next) => next.gates.size > 0 && this.relay.holdBack(account, next),
        );
      this.credits.grant(account, account.unhandled);
    });
  }

  private onlyPostsCanHelp(account: PostReceiveAccount): boolean {
    // Handlers on several ranks may be awaiting each other's credit.
    if (this.sendAccounts.some(({ gates }) => gates.size > 0)) return true;
    return !account.moving && this.activity.calls === 0 && !this.progress.mayWakeByItself();
  }
}
