// One thread's share in its rank's engine, which is the addon's or else a hub.
import type { Transferable } from 'node:worker_threads';
import type { NativePool, NativeWindows, ParkingLot } from './addon.js';
import type { Transport } from '../core/transport.js';
import type { Line } from './hub/lines.js';

/** What a new thread attaches with: the number of the addon's engine, or its line to the hub. */
export type Pass = number | Line;

export interface Attachment {
  readonly transport: Transport;
  readonly pool: NativePool;
  readonly lot: ParkingLot;
  readonly windows: NativeWindows;
  /** For a thread that this one is about to start. */
  invite(thread: number): { pass: Pass; transferList: Transferable[] };
}
