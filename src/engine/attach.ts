// Attaches a thread to its rank's engine, which is the addon's or else a hub.
import { POOL_MANAGER_THREAD } from '../wire/frame.js';
import { addon } from './addon.js';
import type { Attachment, EngineHandle } from './attachment.js';
import { NativeTransport } from './native/transport.js';

export function attachToAddon(engine: number, thread: number): Attachment {
  return {
    transport: new NativeTransport(engine, thread, thread !== POOL_MANAGER_THREAD),
    pool: addon().pool(engine, thread),
    lot: addon().parkingLot(engine, thread),
    windows: addon().windows(engine, thread),
    invite: () => ({ handle: engine, transferList: [] }),
  };
}

/**
 * Attaches by `handle`. No other thread of the rank, past or present, may use the numbers after
 * `idBase`.
 */
export async function attachWith(
  handle: EngineHandle,
  rank: number,
  thread: number,
  idBase: number,
): Promise<Attachment> {
  if (typeof handle === 'number') return attachToAddon(handle, thread);
  return (await import('./hub/engine.js')).attachToHub(rank, handle, idBase);
}
