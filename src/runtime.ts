/**
 * For authors of runtimes. `map` and `createPool` are built from this and the main entry.
 *
 * @module inuktitut/runtime
 */
export { type Job, openJob } from './job/embedded/open.js';
export {
  clone,
  type Deferred,
  deferred,
  type DeferredOptions,
  setTimer,
  threadOfWorld,
  whenFinished,
} from './job/runtime.js';
