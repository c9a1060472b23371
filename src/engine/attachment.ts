// One thread's share in its rank's engine, which is the addon's or else a hub.
import type { Transferable } from 'node:worker_threads';
import { addon, type NativePool, type NativeWindows, type ParkingLot } from './addon.js';
import type { Transport } from '../core/transport.js';
import { POOL_MANAGER_THREAD } from '../wire/frame.js';
import { NativeTransport } from './native/transport.js';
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

export function attachToAddon(engine: number, thread: number): Attachment {
  return {
    transport: new NativeTransport(engine, thread, thread !== POOL_MANAGER_THREAD),
    pool: addon().pool(engine, thread),
    lot: addon().parkingLot(engine, thread),
    windows: addon().windows(engine, thread),
    invite: () => ({ pass: engine, transferList: [] }),
  };
}

/** No other thread of the rank, living or dead, uses the numbers after `idBase`. */
export async function attachWith(
  pass: Pass,
  rank: number,
  thread: number,
  idBase: number,
): Promise<Attachment> {
  if (typeof pass === 'number') return attachToAddon(pass, thread);
  return (await import('./hub/engine.js')).attachToHub(rank, pass, idBase);
}
