// The results of operations that usually finish within their call. See `ProgressEngine.finishesAtOnce`.
import { finished } from './finished.js';
import { Operation, type Pending } from './request.js';
import type { ProgressEngine } from './progress.js';

function inTurn<T>(progress: ProgressEngine, value: T): Operation<T> {
  const operation = progress.begin(new Operation<T>(progress));
  progress.complete(operation, value);
  return operation;
}

export function atOnce<T>(progress: ProgressEngine, value: T): Pending<T> {
  return progress.finishesAtOnce() ? finished(progress, value) : inTurn(progress, value);
}

class HeldSend extends Operation<void> {
  override force(): void {
    this.succeed();
  }

  override describe(): string {
    return 'a send that its receiver holds back';
  }
}

/**
 * Returns the result of a send. If `gate` is given the send waits for it; other sends may share it.
 */
export function sent(progress: ProgressEngine, gate?: Operation<void>): Pending<void> {
  if (gate === undefined)
    return progress.finishesAtOnce() ? progress.done : inTurn(progress, undefined);
  const { ordering } = progress;
  if (ordering === undefined) return gate;
  // Which sends have gates, and which share one, differs between runs, so each gets its own
  // operation.
  if (ordering.atOnce(false)) return progress.done;
  const send = progress.begin(new HeldSend(progress));
  gate.whenFinished(() => send.finished || progress.complete(send, undefined));
  return send;
}
