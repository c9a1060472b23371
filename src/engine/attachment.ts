// One thread's access to its rank's engine, which is the addon's or else a hub.
import type { Transferable } from 'node:worker_threads';
import type { NativePool, NativeWindows, ParkingLot } from './addon.js';
import type { Transport } from '../core/transport.js';
import type { HubConnection } from './hub/connection.js';

/** What a new thread attaches with: the number of the addon's engine, or its connection to the hub. */
export type EngineHandle = number | HubConnection;

export interface Attachment {
  readonly transport: Transport;
  readonly pool: NativePool;
  readonly lot: ParkingLot;
  readonly windows: NativeWindows;
  /** Returns what a thread that this one is about to start needs in order to attach. */
  invite(thread: number): { handle: EngineHandle; transferList: Transferable[] };
}
