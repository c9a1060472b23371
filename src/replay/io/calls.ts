// Records a function of Node's, in its synchronous, callback or promise form. A replay does not
// call the function: it gives the recorded result, and an asynchronous one in the recorded turn.
import { AsyncResource } from 'node:async_hooks';
import { type Outcome, outcomeOf, unwrap } from '../../base/outcome.js';
import { setImmediate } from '../../core/clock.js';
import { LoggedAction } from '../../core/hooks.js';
import { ChoicePoint } from '../../core/scheduler.js';
import type { Callable } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';

/** The arguments of a call, without its callback. */
export type Args = Parameters<Callable>;
type Value = ReturnType<Callable>;

/**
 * Describes how one function is recorded. With none of these members, its result is kept as it is.
 */
export interface CallSpec {
  /** The file, host or command that the call is about. A replay checks it. */
  subject?(args: Args): string | undefined;
  /** Turns the live result into what the recording keeps. */
  keep?(value: Value, args: Args): unknown;
  /** Turns what the recording keeps into the result, in both runs. */
  give?(kept: Value, args: Args): unknown;
  /** What a replay does in place of a call that has succeeded. */
  redo?(args: Args, value: Value): void;
  /** The callback's arguments after the error. Default: the result, unless it is undefined. */
  callbackArgs?(value: Value, args: Args): unknown[];
  /** Whether the callback gets several results, which are then recorded as one array. */
  readonly hasSeveral?: boolean;
}

function conclude(
  journal: Journal,
  call: CallSpec,
  args: Args,
  live: Outcome | undefined,
): Outcome {
  const isPacked = live && !live[0] && call.keep;
  const kept = journal.result(isPacked ? [false, call.keep!(live[1], args)] : live);
  if (kept[0]) return kept;
  const value = call.give ? call.give(kept[1], args) : kept[1];
  if (journal.isReplaying && call.redo) muted(call.redo)(args, value);
  return [false, value];
}

export function recordedSync(
  journal: Journal,
  name: string,
  real: Callable,
  call: CallSpec = {},
): Callable {
  return function (...args) {
    journal.call(name, call.subject?.(args));
    const live = journal.isReplaying ? undefined : outcomeOf(muted(() => real.apply(this, args)));
    return unwrap(conclude(journal, call, args, live));
  };
}

/** Runs `start` only while recording. What it throws, it throws in the replay too. */
export function whileRecording(journal: Journal, start: () => void): void {
  const live = journal.isReplaying ? undefined : outcomeOf(muted(start));
  if (journal.answer(ChoicePoint.Threw, live?.[0] === true)) unwrap(journal.result(live));
}

/** Calls `finish` in a turn, once what `start` begins has called `done`. */
function inTurn(
  journal: Journal,
  start: (done: (live: Outcome) => void) => void,
  finish: (live?: Outcome) => void,
): void {
  const callback = journal.newCallback();
  const scope = new AsyncResource('inuktitut.input');
  const arrive = (live?: Outcome): void =>
    journal.happen(callback, () => scope.runInAsyncScope(finish, undefined, live), 'io');
  // Node calls some callbacks from `nextTick`, and so within another turn.
  whileRecording(journal, () => start((live) => setImmediate(() => arrive(live))));
  if (journal.isReplaying) arrive();
  else journal.started(callback, LoggedAction.Io);
}

export function recordedCallback(
  journal: Journal,
  name: string,
  real: Callable,
  call: CallSpec = {},
): Callable {
  return function (...all) {
    const at = all.findLastIndex((arg) => typeof arg === 'function');
    // Without a callback, Node's function throws its own error.
    if (at < 0) return real.apply(this, all);
    const [args, callback] = [all.slice(0, at), all[at] as Callable];
    journal.call(name, call.subject?.(args));
    const start = (done: (live: Outcome) => void): void =>
      real.call(this, ...args, (error: unknown, ...results: unknown[]) =>
        done(error ? [true, error] : [false, call.hasSeveral ? results : results[0]]),
      );
    inTurn(journal, start, (live) => {
      const [thrown, value] = conclude(journal, call, args, live);
      if (thrown) callback(value);
      else if (call.hasSeveral) callback(null, ...(value as unknown[]));
      else if (call.callbackArgs) callback(null, ...call.callbackArgs(value, args));
      else if (value === undefined) callback(null);
      else callback(null, value);
    });
  };
}

export function recordedPromise(
  journal: Journal,
  name: string,
  real: Callable,
  call: CallSpec = {},
): Callable {
  return function (...args) {
    let settle: (outcome: Outcome) => void;
    const promise = new Promise((resolve, reject) => {
      settle = ([thrown, value]) => (thrown ? reject : resolve)(value);
    });
    journal.call(name, call.subject?.(args));
    const start = (done: (live: Outcome) => void): void =>
      real.apply(this, args).then(
        (value: unknown) => done([false, value]),
        (error: unknown) => done([true, error]),
      );
    inTurn(journal, start, (live) => settle(conclude(journal, call, args, live)));
    return promise;
  };
}
