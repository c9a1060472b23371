// Yields and timeouts: turns that run after the frames that have already arrived.
import { now } from './clock.js';
import { LoggedAction } from './hooks.js';
import { Operation, type Pending } from './request.js';
import { FRAMES_PER_POLL, type ProgressEngine } from './progress.js';

const FRAMES_PER_YIELD = 256;
const MAX_YIELD_MS = 50;

/**
 * Represents a turn that belongs to no operation of the application. Finish it to cancel the turn.
 */
export class InternalTurn extends Operation<void> {
  constructor(
    progress: ProgressEngine,
    override readonly play: () => void,
  ) {
    super(progress);
    progress.begin(this);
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

export function yieldTurn(progress: ProgressEngine): Pending<void> {
  progress.ordering?.act(LoggedAction.Yield);
  const operation = progress.begin(new Yield(progress));
  if (!progress.ordering?.isReplaying) afterArrivals(progress, operation, FRAMES_PER_YIELD);
  return operation;
}

/** Runs `action` as a turn after `milliseconds`, unless `operation` has finished by then. */
export function setDeadline(
  progress: ProgressEngine,
  operation: Operation<unknown>,
  milliseconds: number,
  action: () => void,
): void {
  const turn = new InternalTurn(progress, action);
  // Arrived frames go first: the awaited one may have come in time, while this thread computed.
  const timer = progress.ordering?.isReplaying
    ? undefined
    : progress.after(milliseconds, () => afterArrivals(progress, turn, FRAMES_PER_POLL));
  progress.ordering?.timeoutSet(milliseconds);
  progress.timeouts++;
  operation.watch(() => {
    progress.timeouts--;
    if (timer) progress.timers.remove(timer);
    turn.succeed();
  });
}

/** Plays `operation` once the frames that have arrived have had their turns, or `most` of them. */
function afterArrivals(
  progress: ProgressEngine,
  operation: Operation<unknown>,
  most: number,
): void {
  const { dispatcher } = progress;
  const last = dispatcher.arrivals + most;
  let seen = dispatcher.arrivals;
  let deadline: number | undefined;
  const look = (): void => {
    if (operation.finished) return;
    const arriving = dispatcher.arrivals > seen && dispatcher.arrivals < last;
    seen = dispatcher.arrivals;
    if (arriving && now() < (deadline ??= now() + MAX_YIELD_MS)) progress.scheduleHidden(look);
    else progress.play(operation);
  };
  dispatcher.arrivalsFirst = true;
  progress.scheduleHidden(look);
}
