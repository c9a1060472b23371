// An engine that needs no addon: starts the hub, and attaches threads to it.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { helperThreads, OwnFinalizationRegistry } from '../../base/platform.js';
import { ownResources } from '../../core/clock.js';
import { freed } from '../../base/errors.js';
import { ownFile } from '../../base/places.js';
import {
  Action,
  Field,
  type Engine,
  hasAddon,
  LOCK_BYTES,
  type NativePool,
  type NativeWindows,
  type ParkingLot,
  type SharedLock,
} from '../addon.js';
import { applyAccess } from '../elements.js';
import { Order } from '../order.js';
import { bytesOf } from '../../wire/arrays.js';
import type { Attachment } from '../attachment.js';
import { HubClient } from './client.js';
import { type HubSetup, type HubConnection, makeConnection, portsOf } from './connection.js';
import type { Part } from './windows.js';

/**
 * Starts the hub. `parent` is the launcher's pid, which the hub watches if there is no addon to do
 * so.
 */
export async function startHub(
  rank: number,
  secret: Uint8Array,
  parent: number | undefined,
): Promise<[Omit<Engine, 'id' | 'open'>, Attachment]> {
  const [ours, connection] = makeConnection(0);
  const workerData: HubSetup = {
    rank,
    secret,
    connection,
    parent: hasAddon() ? undefined : parent,
  };
  const worker = new Worker(ownFile('engine/hub/hub.js'), {
    workerData,
    transferList: portsOf(connection),
    name: 'inuk hub',
    execArgv: [],
  });
  await once(worker, 'message');
  worker.unref();
  ownResources.add(worker);
  helperThreads[worker.threadId] = 'hub';
  const client = new HubClient(rank, ours, 0);
  const engine: Omit<Engine, 'id' | 'open'> = {
    listen: ([host], alias) => client.call('hub', 'listen', [host, alias]) as number,
    start: (routes) => client.tell('hub', 'start', [routes]),
    watch: (other) => client.tell('hub', 'watch', [other]),
    forwardAccesses: () => client.tell('hub', 'forwardAccesses', []),
    stop: () => (client.close(), void worker.terminate()),
  };
  return [engine, attachmentOf(client)];
}

export function attachToHub(rank: number, connection: HubConnection, idBase: number): Attachment {
  return attachmentOf(new HubClient(rank, connection, idBase));
}

function attachmentOf(client: HubClient): Attachment {
  return {
    transport: client,
    pool: remote<NativePool>(client, 'pool', ['pose', 'arrive', 'finish', 'issueTicket'], {
      // The frame is copied, since posting a view would clone its whole buffer.
      submit: (source, frame) => client.tell('pool', 'submit', [source, frame.slice()]),
    }),
    lot: lotOf(client),
    windows: windowsOf(client),
    invite(thread) {
      const [theirs, connection] = makeConnection(thread);
      client.call('hub', 'connect', [connection], portsOf(connection));
      return { handle: theirs, transferList: portsOf(theirs) };
    },
  };
}

/**
 * Makes a proxy whose methods, except those in `own`, call the hub. They block unless listed in
 * `oneWay`.
 */
function remote<T extends object>(
  client: HubClient,
  service: string,
  oneWay: (keyof T)[],
  own: Partial<T>,
): T {
  return new Proxy(own as T, {
    get: (methods, name: string) =>
      Reflect.get(methods, name) ??
      ((...args: unknown[]) =>
        client[oneWay.includes(name as keyof T) ? 'tell' : 'call'](service, name, args)),
  });
}

function lotOf(client: HubClient): ParkingLot {
  const collected = new OwnFinalizationRegistry((id: number) => client.tell('lot', 'drop', [id]));
  const watch = (lock: SharedLock): SharedLock => (collected.register(lock.memory, lock.id), lock);
  return remote<ParkingLot>(client, 'lot', ['lend', 'wake', 'countReader'], {
    create() {
      const lock = { id: client.newNumber(), memory: new SharedArrayBuffer(LOCK_BYTES) };
      client.tell('lot', 'add', [lock.id, lock.memory]);
      return watch(lock);
    },
    open: (id) => watch(client.call('lot', 'open', [id]) as SharedLock),
  });
}

function windowsOf(client: HubClient): NativeWindows {
  const known = new Map<number, Part & { readonly state: Order }>();
  const find = (id: number): Part => {
    if (!known.has(id)) {
      for (const [each, { state }] of known) if (state.isRetired) known.delete(each);
      const part = client.call('windows', 'find', [id]) as Part | undefined;
      if (part) known.set(id, { ...part, state: new Order(part.order, 0) });
    }
    const part = known.get(id);
    if (!part || part.state.isRetired) throw freed('window');
    return part;
  };
  return remote<NativeWindows>(client, 'windows', [], {
    memory: (id) => find(id).memory,
    order: (id) => find(id).order,
    release: (id) => (known.delete(id), void client.call('windows', 'release', [id])),
    apply: (access, data) =>
      applyAccess(access, new Uint8Array(find(access[Field.Part]).memory), data),
    request(access, data, rank, window) {
      const action = access[Field.Action];
      if (action < Action.Flush) find(window);
      const copy = new Uint8Array(action === Action.Get ? [] : bytesOf(data));
      client.tell('hub', 'request', [access, copy, rank, window], [copy.buffer]);
    },
  });
}
