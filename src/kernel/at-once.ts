// The results of operations that usually finish within their call. See `Pump.finishesAtOnce`.
import { finished } from './finished.js';
import { Operation, type Pending } from './pending.js';
import type { Pump } from './pump.js';

function inTurn<T>(pump: Pump, value: T): Operation<T> {
  const operation = pump.begin(new Operation<T>(pump));
  pump.complete(operation, value);
  return operation;
}

export function atOnce<T>(pump: Pump, value: T): Pending<T> {
  return pump.finishesAtOnce() ? finished(pump, value) : inTurn(pump, value);
}

class HeldSend extends Operation<void> {
  override force(): void {
    this.succeed();
  }

  override describe(): string {
    return 'a send that its receiver holds back';
  }
}

/** The result of a send. `gate`, which other sends may share, is what it waits for. */
export function sent(pump: Pump, gate?: Operation<void>): Pending<void> {
  if (gate === undefined) return pump.finishesAtOnce() ? pump.done : inTurn(pump, undefined);
  const { ordering } = pump;
  if (ordering === undefined) return gate;
  // Which sends have gates, and which share one, differs from run to run.
  if (ordering.atOnce(false)) return pump.done;
  const send = pump.begin(new HeldSend(pump));
  gate.whenFinished(() => send.finished || pump.complete(send, undefined));
  return send;
}
