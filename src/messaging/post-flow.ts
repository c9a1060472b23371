// Backpressure on posts. Each side keeps running totals of cost, and the receiver reports how much
// it has handled. A post always leaves at once; only its completion waits for that report.
import { Fifo } from '../base/fifo.js';
import { POST_WINDOW } from '../base/limits.js';
import type { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import { type Address, type Frame, Kind, rankOf } from '../wire/frame.js';
import type { Activity } from './activity.js';
import type { Backlog } from './backlog.js';
import type { Sender } from './sender.js';

const CREDIT_STEP = POST_WINDOW / 4;
// Handlers that have not ended in this long may be waiting for the very posts that are held up.
const STALL_MS = 100;

interface Gate {
  readonly opensAt: number;
  readonly operation: Operation<void>;
}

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
  watched = false;

  constructor(readonly source: Address) {}
}

export class PostFlow {
  private readonly outflows: Outflow[] = [];
  private readonly inflows: Inflow[] = [];

  constructor(
    private readonly pump: Pump,
    private readonly sender: Sender,
    private readonly activity: Activity,
    private readonly backlog: Backlog,
  ) {
    pump.dispatcher.on(Kind.PostCredit, (frame) => this.takeCredit(frame));
  }

  /** Accounts for a post that has left. Gives what its completion waits for, if anything. */
  charge(rank: number, cost: number, exempt: boolean): Operation<void> | undefined {
    const flow = (this.outflows[rank] ??= new Outflow());
    const excess = flow.sent - POST_WINDOW;
    const weight = this.backlog.weigh(cost);
    flow.sent += weight;
    this.backlog.add(rank, weight);
    if (excess <= flow.credited || exempt) return undefined;
    // Posts that nobody awaits share their gates.
    if (!flow.last || flow.last.opensAt < excess) {
      flow.last = { opensAt: excess + CREDIT_STEP, operation: this.pump.sending() };
      flow.gates.push(flow.last);
    }
    return flow.last.operation;
  }

  /** Accounts for a post that has arrived. Pass the result to `handled` when its handler ends. */
  admit(source: Address, weight: number): Inflow {
    const flow = (this.inflows[rankOf(source)] ??= new Inflow(source));
    flow.received += weight;
    if (flow.received - flow.credited > POST_WINDOW / 2 && !flow.watched) this.watch(flow);
    return flow;
  }

  handled(flow: Inflow, weight: number): void {
    flow.handled += weight;
    if (flow.handled - flow.credited >= CREDIT_STEP) this.giveCredit(flow, flow.handled);
  }

  private watch(flow: Inflow): void {
    const before = flow.handled;
    flow.watched = true;
    this.pump.after(STALL_MS, () => {
      flow.watched = false;
      if (flow.received - flow.credited <= POST_WINDOW / 2) return;
      if (flow.handled === before) this.giveCredit(flow, flow.received);
      else this.watch(flow);
    });
  }

  private giveCredit(flow: Inflow, total: number): void {
    if (this.pump.ended) return;
    flow.credited = total;
    this.activity.caused++;
    this.sender.signal(flow.source, Kind.PostCredit, 0, total);
  }

  private takeCredit(frame: Frame): void {
    const rank = rankOf(frame.source);
    const flow = this.outflows[rank];
    this.activity.happened++;
    this.backlog.add(rank, flow.credited - frame.argument);
    flow.credited = frame.argument;
    while (flow.gates.size > 0 && flow.gates.peek()!.opensAt <= flow.credited) {
      this.pump.complete(flow.gates.shift()!.operation, undefined);
    }
  }
}
