// Backpressure on posts. The receiver gives credit for what it has handled. A post always leaves at
// once; only its completion waits for credit.
//
// Async handlers may be waiting for the very posts that are held up. So when they stall, the
// receiver gives credit in advance: soon if they cannot be waiting for anything else, and otherwise
// at longer and longer intervals, so that handlers that are merely slow stay in bounded memory.
import { Fifo } from '../base/fifo.js';
import { MIN_POST_WINDOW, postWindow } from '../base/limits.js';
import { Operation } from '../core/request.js';
import type { ProgressEngine } from '../core/progress.js';
import { type Address, type Frame, Kind, rankOf } from '../wire/frame.js';
import type { Activity } from './activity.js';
import type { Backlog } from './backlog.js';
import { FIRST_CREDIT } from '../ports/admission.js';
import type { Sender } from './sender.js';

const CREDIT_STEP = MIN_POST_WINDOW / 4;
const LOOK_MS = 100;
const MAX_PATIENCE_MS = 6400;

interface Gate {
  readonly opensAt: number;
  readonly operation: Operation<void>;
}

/** Running totals of cost, as are an Inflow's. */
class Outflow {
  sent = 0;
  credited = 0;
  readonly gates = new Fifo<Gate>();
  last: Gate | undefined = undefined;
}

export class Inflow {
  received = 0;
  handled = 0;
  credited = 0;
  step = FIRST_CREDIT;
  watched = false;
  /** How long handlers may take over less than a step's worth, before they count as stalled. */
  patience = LOOK_MS;
  /** Whether a handler has been seen to end while the sender was held up. */
  moving = false;

  constructor(readonly source: Address) {}
}

export class PostFlow {
  private readonly window = postWindow();
  private readonly outflows: Outflow[] = [];
  private readonly inflows = new Map<Address, Inflow>();
  private recent: Inflow | undefined = undefined;
  private closedGates = 0;

  constructor(
    private readonly progress: ProgressEngine,
    private readonly sender: Sender,
    private readonly activity: Activity,
    private readonly backlog: Backlog,
  ) {
    progress.dispatcher.on(Kind.PostCredit, (frame) => this.takeCredit(frame));
  }

  /** Accounts for a post that has left. Gives what its completion waits for, if anything. */
  charge(rank: number, cost: number, exempt: boolean): Operation<void> | undefined {
    const flow = (this.outflows[rank] ??= new Outflow());
    const excess = flow.sent - this.window;
    const weight = this.backlog.weigh(cost);
    flow.sent += weight;
    this.backlog.add(rank, weight);
    if (excess <= flow.credited || exempt) return undefined;
    // Posts that nobody awaits share their gates.
    if (!flow.last || flow.last.opensAt < excess) {
      flow.last = { opensAt: excess + CREDIT_STEP, operation: new Operation(this.progress) };
      flow.gates.push(flow.last);
      this.closedGates++;
    }
    return flow.last.operation;
  }

  /** Accounts for a post that has arrived. Pass the result to `handled` when its handler ends. */
  admit(source: Address, weight: number): Inflow {
    const flow = this.recent?.source === source ? this.recent : this.inflowOf(source);
    flow.received += weight;
    if (isHeldUp(flow) && !flow.watched) this.watch(flow, flow.handled, 0);
    return flow;
  }

  handled(flow: Inflow, weight: number): void {
    flow.handled += weight;
    if (flow.handled - flow.credited < flow.step) return;
    flow.step = Math.min(2 * flow.step, CREDIT_STEP);
    if (flow.handled === flow.received) flow.moving = false;
    flow.patience = LOOK_MS;
    this.giveCredit(flow, flow.handled);
  }

  private inflowOf(source: Address): Inflow {
    let flow = this.inflows.get(source);
    if (!flow) this.inflows.set(source, (flow = new Inflow(source)));
    return (this.recent = flow);
  }

  /** For `stalledMs`, handlers have not got a step past `mark`. */
  private watch(flow: Inflow, mark: number, stalledMs: number): void {
    const before = flow.handled;
    flow.watched = true;
    this.progress.after(LOOK_MS, () => {
      flow.watched = false;
      if (!isHeldUp(flow)) return;
      flow.moving ||= flow.handled > before;
      if (flow.handled - mark >= CREDIT_STEP) return this.watch(flow, flow.handled, 0);
      if (flow.handled > before || !this.onlyPostsCanHelp(flow)) {
        if (stalledMs + LOOK_MS < flow.patience) return this.watch(flow, mark, stalledMs + LOOK_MS);
        flow.patience = Math.min(2 * flow.patience, MAX_PATIENCE_MS);
      }
      this.giveCredit(flow, flow.received);
    });
  }

  private onlyPostsCanHelp(flow: Inflow): boolean {
    // Handlers on several ranks may be awaiting each other's credit.
    if (this.closedGates > 0) return true;
    return !flow.moving && this.activity.calls === 0 && !this.progress.mayWakeByItself();
  }

  private giveCredit(flow: Inflow, total: number): void {
    const amount = total - flow.credited;
    flow.credited = total;
    if (this.progress.ended) return;
    this.activity.cause(flow.source, 1);
    this.sender.signal(flow.source, Kind.PostCredit, 0, amount);
  }

  private takeCredit(frame: Frame): void {
    const rank = rankOf(frame.source);
    const flow = (this.outflows[rank] ??= new Outflow());
    // Some of it may be for an earlier thread with our address.
    const amount = Math.min(frame.argument, flow.sent - flow.credited);
    this.activity.happened++;
    this.backlog.add(rank, -amount);
    flow.credited += amount;
    while (flow.gates.size > 0 && flow.gates.peek()!.opensAt <= flow.credited) {
      this.closedGates--;
      this.progress.complete(flow.gates.shift()!.operation, undefined);
    }
  }
}

function isHeldUp(flow: Inflow): boolean {
  return flow.received - flow.credited > MIN_POST_WINDOW / 2;
}
