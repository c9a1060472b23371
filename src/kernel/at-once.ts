import { finished } from './finished.js';
import { Operation, type Pending } from './pending.js';
import type { Pump } from './pump.js';

/** The result of an operation that had nothing to wait for. See `Pump.finishesAtOnce`. */
export function atOnce<T>(pump: Pump, value: T): Pending<T> {
  if (pump.finishesAtOnce()) return finished(pump, value);
  const operation = new Operation<T>(pump);
  pump.complete(operation, value);
  return operation;
}
