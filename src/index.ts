/// <reference lib="esnext.disposable" preserve="true" />
import { createRequire } from 'node:module';
import { ownFile } from './base/places.js';
import { JOURNAL_VARIABLE } from './launch/control.js';
import { joinForeignLauncher } from './launch/rank.js';

export { InuktitutError } from './base/errors.js';
export type { TreeOptions } from './collectives/algorithms/tree.js';
export type { Into, Rooted } from './collectives/collectives.js';
export type { Operator, Reducer } from './collectives/operators.js';
export { external } from './external.js';
export type { Group } from './group.js';
export { firstOf } from './kernel/first-of.js';
export type { WaitOptions } from './kernel/patience.js';
export type { Pending } from './kernel/pending.js';
export { launch } from './launch/launch.js';
export type { LaunchOptions } from './launch/plan.js';
export { Condition } from './locks/condition.js';
export { AtomicCounter, CountDown, Semaphore } from './locks/counting.js';
export { type Guard, Mutex, RwLock } from './locks/mutex.js';
export type { Message } from './messaging/receive.js';
export type { Match, Port } from './messaging/port.js';
export type { SendOptions } from './messaging/sender.js';
export type { Layout, Window } from './rma/window.js';
export { run, type RunOptions } from './run.js';
export type { SpawnOptions } from './threads/terms.js';
export type { TransportName } from './transport/bootstrap.js';
export type { ElementOf, NumericArray } from './wire/arrays.js';
export { service } from './world.js';
export type { Context, Service, ServiceOptions, World } from './world.js';

joinForeignLauncher();
// It takes 40 ms to load, and must be in place before the program's first line.
if (process.env[JOURNAL_VARIABLE] || process.env.INUK_RECORD) {
  (
    createRequire(ownFile('index.js'))('./journaling.js') as typeof import('./journaling.js')
  ).startJournal();
}
