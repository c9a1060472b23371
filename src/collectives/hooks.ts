// The hooks through which recording and replay observe collectives.
import type { Outcome } from '../base/outcome.js';
import type { Operation } from '../core/request.js';
import type { Signature } from './signature.js';

export interface CollectiveHooks {
  /** Logs or checks the call of a collective. */
  begin(collective: Operation<unknown>, signature: Signature): void;
  /** Call in the turn that ends a collective. Gives the outcome to finish it with. */
  conclude(outcome: Outcome, hasRemote: boolean): Outcome;
  /** Whether a world rank is a browser tab or another remote rank. */
  isRemote(rank: number): boolean;
  /** Whether this is a replay in which that world rank does not run. */
  isAway(rank: number): boolean;
  /** Whether this is a replay that takes a group's results from the recording. */
  lacksMembers(hasRemote: boolean): boolean;
  /** Wraps a reducer so that nothing it does is logged: when it runs is up to the algorithm. */
  unlogged<F extends (left: never, right: never) => unknown>(reducer: F): F;
}

/** This thread's hooks, which are set only if it is recorded or replayed. */
export let collectiveHooks: CollectiveHooks | undefined = undefined;

export function setCollectiveHooks(hooks: CollectiveHooks): void {
  collectiveHooks = hooks;
}
