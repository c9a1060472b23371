// `firstOf`: waits for the first of several operations, like MPI_Waitany.

import { invalid } from '../base/errors.js';
import { noOptions } from '../base/options.js';
import { driverOf, Operation, type Pending } from './request.js';

class Race extends Operation<number> {
  runners: readonly Operation<unknown>[] = [];

  override describe(): string {
    return `the first of: ${this.runners.map((runner) => runner.describe()).join('; ')}`;
  }

  override selfDependency(): string | undefined {
    const waitReasons = this.runners.map((runner) => runner.selfDependency());
    return waitReasons.includes(undefined) ? undefined : waitReasons[0];
  }
}

/**
 * Gives the index of the first operation to finish. The others go on, so a receive among them still
 * takes a message unless you cancel it.
 *
 * @example
 * const [idle, busy] = [world.port('idle'), world.port('busy')];
 * const receives = [idle.recv(), busy.recv()];
 * await busy.send(world.rank, 'work');
 * console.log(await firstOf(receives));
 * receives[0].cancel();
 * // prints: 1
 */
export function firstOf(operations: readonly Pending<unknown>[]): Pending<number>;
export function firstOf(operations: readonly Pending<unknown>[], extra?: unknown): Pending<number> {
  noOptions('firstOf', extra);
  if (!Array.isArray(operations) || operations.length === 0) {
    throw invalid('the argument of firstOf', 'an array of at least one Pending', operations);
  }
  const invalidIndex = operations.findIndex((operation) => !driverOf(operation));
  if (invalidIndex >= 0)
    throw invalid(`entry ${invalidIndex} of firstOf`, 'a Pending', operations[invalidIndex]);

  const race = new Race(driverOf(operations[0])!);
  const finished = operations.findIndex((each) => !(each instanceof Operation) || each.finished);
  if (finished >= 0) {
    race.succeed(finished);
    return race;
  }
  const runners = (race.runners = [...operations] as Operation<unknown>[]);
  race.status.onAttend = (on) => runners.forEach((runner) => runner.attend(on));
  const watcher = (): void => {
    for (const runner of runners) runner.unwatch(watcher);
    race.succeed(runners.findIndex((runner) => runner.finished));
  };
  for (const runner of runners) runner.watch(watcher);
  return race;
}
