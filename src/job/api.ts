// The part of the public API that is the same in Node and in browsers.
export { type ErrorCode, InuktitutError } from '../base/errors.js';
export type { TreeOptions } from '../collectives/algorithms/tree.js';
export type { Into, IntoEach, Rooted } from '../collectives/collectives.js';
export type { Operator, Reducer } from '../collectives/operators.js';
export { external } from './external.js';
export type {
  Context,
  Group,
  MapOptions,
  Mapper,
  MapStreamOptions,
  Service,
  ServiceOptions,
  World,
} from './interfaces.js';
export { firstOf } from '../core/first-of.js';
export type { WaitOptions } from '../core/timeout.js';
export type { Pending } from '../core/request.js';
export { mark } from '../core/trace-hooks.js';
export type { Exploration, ExploreOptions } from '../launch/explore.js';
export type { LaunchOptions } from '../launch/plan.js';
export { Condition } from '../locks/condition.js';
export { AtomicCounter, CountDown, Semaphore } from '../locks/counting.js';
export { type Guard, Mutex, RwLock } from '../locks/mutex.js';
export type { Message } from '../ports/receive.js';
export type { Match, Port } from '../ports/port.js';
export type { SendOptions } from '../p2p/sender.js';
export type { RunOptions } from './rank.js';
export type { Layout, Window } from '../rma/window.js';
export type { SpawnOptions } from '../threads/spawn-flags.js';
export type { TransportName } from '../engine/choice.js';
export type { ElementOf, NumericArray } from '../wire/arrays.js';
export { type ClassOptions, registerClass } from '../wire/classes.js';
export { service } from './world.js';
