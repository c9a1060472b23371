// Turns that come once the frames that have arrived have had theirs: yields and timeouts.
import { now } from './clock.js';
import { Deed } from './ordering.js';
import { Operation, type Pending } from './pending.js';
import { FRAMES_PER_POLL, type Pump } from './pump.js';

const FRAMES_PER_YIELD = 256;
const LONGEST_YIELD_MS = 50;

/** Stands for a turn that belongs to no operation of the application's. Finish it when it is moot. */
export class Cue extends Operation<void> {
  constructor(
    pump: Pump,
    override readonly play: () => void,
  ) {
    super(pump);
    pump.begin(this);
  }

  override describe(): string {
    return '';
  }
}

class Yield extends Operation<void> {
  override play(): void {
    this.succeed();
  }

  override describe(): string {
    return 'a yield';
  }
}

export function yieldTurn(pump: Pump): Pending<void> {
  pump.ordering?.act(Deed.Yield);
  const operation = pump.begin(new Yield(pump));
  if (!pump.ordering?.dictates) afterArrivals(pump, operation, FRAMES_PER_YIELD);
  return operation;
}

/** Makes `action` a turn after a while, unless `operation` has finished by then. */
export function setDeadline(
  pump: Pump,
  operation: Operation<unknown>,
  milliseconds: number,
  action: () => void,
): void {
  const cue = new Cue(pump, action);
  // What it waits for may have come in time, while this thread computed.
  const timer = pump.ordering?.dictates
    ? undefined
    : pump.after(milliseconds, () => afterArrivals(pump, cue, FRAMES_PER_POLL));
  pump.timeouts++;
  operation.watch(() => {
    pump.timeouts--;
    if (timer) pump.timers.remove(timer);
    cue.succeed();
  });
}

/** Plays `operation` once the frames that have arrived have had their turns, or `most` of them. */
function afterArrivals(pump: Pump, operation: Operation<unknown>, most: number): void {
  const { dispatcher } = pump;
  const last = dispatcher.arrivals + most;
  let seen = dispatcher.arrivals;
  let deadline: number | undefined;
  const look = (): void => {
    if (operation.finished) return;
    const arriving = dispatcher.arrivals > seen && dispatcher.arrivals < last;
    seen = dispatcher.arrivals;
    if (arriving && now() < (deadline ??= now() + LONGEST_YIELD_MS)) pump.soon(look);
    else pump.cue(operation);
  };
  dispatcher.arrivalsFirst = true;
  pump.soon(look);
}
