// Input from outside the job, which a recording keeps and a replay does not ask for.
import { type Outcome, outcomeOf } from '../base/outcome.js';
import { isThenable } from '../core/request.js';
import { setImmediate } from '../core/clock.js';
import { LoggedAction } from '../core/hooks.js';
import type { Journal } from './journal.js';
import { Fact } from './log/symbols.js';
import { muteAsync } from './mute.js';

/** `settle` gets a copy of the outcome: within this call, or in a turn if `read` gives a promise. */
export function readOutside(
  journal: Journal,
  read: () => unknown,
  settle: (outcome: Outcome) => void,
): void {
  const callback = journal.expect(LoggedAction.External);
  journal.externals++;
  let live: Outcome = [false, undefined];
  const deliver = (): void => settle(journal.outcome(Fact.External, () => live));
  const isLater = journal.fact(Fact.External, () => {
    live = outcomeOf(() => muteAsync(read));
    return !live[0] && isThenable(live[1]);
  });
  if (!isLater) return deliver();
  if (journal.isReplaying) return journal.happen(callback, deliver);
  const arrive = (thrown: boolean) => (value: unknown) => {
    live = [thrown, value];
    journal.externals++;
    setImmediate(() => journal.happen(callback, deliver, 'io'));
  };
  journal.started(callback, LoggedAction.External);
  Promise.resolve(live[1]).then(arrive(false), arrive(true));
}
