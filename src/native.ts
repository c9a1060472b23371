/**
 * The addon itself, for authors of runtimes: thread controls, the parking lot behind the locks, and
 * the engine with its rings.
 *
 * @experimental Unstable: any release may change it. Nothing here can be recorded or replayed.
 * @module
 */
import { addon } from './engine/addon.js';

export type {
  Addon,
  Endpoint,
  Engine,
  NativePool,
  ParkingLot,
  SharedLock,
  SocketAddress,
} from './engine/addon.js';

/** @experimental */
export const {
  allowedCpus,
  setThreadCpus,
  setThreadPriority,
  createEngine,
  attach,
  parkingLot,
  pool,
} = addon();
