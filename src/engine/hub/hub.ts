// The hub: a thread that does the addon's work for a rank. It runs no application code, so frames
// move and windows are served while other threads compute. It alone holds their shared state, so a
// killed thread cannot leave that half changed.
import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { InuktitutError, messageOf } from '../../base/errors.js';
import { endWithParent } from '../system.js';
import { malformed } from '../../wire/bytes.js';
import { type Address, addressOf, Kind, POOL_THREAD, rankOf, threadOf } from '../../wire/frame.js';
import { Bulk, type BulkRouter } from './bulk.js';
import {
  Bell,
  type Call,
  type FromHub,
  type HubSetup,
  type HubConnection,
  type Reply,
  type ToHub,
} from './connection.js';
import { HubParkingLot } from './parking-lot.js';
import { HubPool } from './pool.js';
import { Batch, eachRecord, HubOp, HUB_THREAD, notice, numbersIn } from './batch.js';
import { type Pieces, type Route, Sockets } from './sockets.js';
import { WindowServer } from './windows.js';

// How many messages of one thread the hub serves before the sockets get a turn.
const MESSAGES_PER_DRAIN = 256;
// Up to this size, a copy is quicker than handing the buffer over.
const COPIED_BYTES = 4096;
/** The calls that must see all that other threads have sent before them. */
const AFTER_OTHERS = ['census', 'takeTargets', 'vacate', 'release'];

interface Client {
  readonly connection: HubConnection;
  readonly batch: Batch;
  readonly services: Record<string, object>;
  /** How many of this client's messages the hub has served. */
  served: number;
  isBeingServed: boolean;
}

function unserved({ connection, served }: Client): number {
  return (Atomics.load(connection.bell, Bell.Sent) - served) | 0;
}

class Hub implements BulkRouter {
  readonly rank: number;
  private readonly self: Address;
  private readonly clients = new Map<number, Client>();
  private readonly sockets: Sockets;
  private readonly bulk = new Bulk(this);
  private readonly lot = new HubParkingLot(this);
  private readonly windows = new WindowServer(this, SharedArrayBuffer);
  private readonly pool = new HubPool(this, (thread) => this.hasUnreadFrames(thread));
  private forwardsAccesses = false;
  private hasFailed = false;

  constructor({ rank, secret }: HubSetup) {
    this.rank = rank;
    this.self = addressOf(rank, HUB_THREAD);
    this.sockets = new Sockets(rank, secret, {
      arrived: (peer, batch) => this.step(() => this.arrive(peer, batch)),
      drained: () => this.step(() => {}),
      fault: (error) => this.step(() => this.fault(error)),
    });
  }

  connect(connection: HubConnection): void {
    const { thread, port } = connection;
    const { bulk, sockets, windows } = this;
    const hub = {
      listen: (host: string, alias?: string) => sockets.listen(host, alias),
      start: (routes: Route[]) => void (sockets.routes = routes),
      watch: (rank: number) => void sockets.linkTo(rank),
      forwardAccesses: () => void (this.forwardsAccesses = true),
      connect: (other: HubConnection) => this.connect(other),
      offer: (id: number, parts: ArrayBuffer[]) => bulk.offer(thread, id, parts),
      pull: (id: number, rank: number, offer: number, sizes: number[]) =>
        bulk.pull(rank, offer, sizes, (parts) => this.post(client, [id, parts], parts)),
      request: windows.request.bind(windows, thread),
    };
    const pool = this.pool.viewFor(thread, (gone) => this.disconnect(gone));
    const services = { hub, pool, windows, lot: this.lot.viewFor(thread) };
    const client: Client = {
      connection,
      batch: new Batch(),
      services,
      served: 0,
      isBeingServed: false,
    };
    this.clients.set(thread, client);
    port.on('message', (message: ToHub) =>
      this.step(() => this.serve(client, MESSAGES_PER_DRAIN, message)),
    );
  }

  send(from: Address, to: Address, head: Uint8Array, tail?: Uint8Array): void {
    const thread = threadOf(to);
    if (rankOf(to) !== this.rank) this.sockets.send(rankOf(to), from, to, head, tail);
    else if (thread === POOL_THREAD) this.pool.submit(from, head);
    else if (thread === HUB_THREAD) this.run(from, tail ? Buffer.concat([head, tail]) : head);
    else this.clients.get(thread)?.batch.add(from, to, head, tail);
  }

  notify(thread: number, kind: number, key: number, argument?: number): void {
    this.send(this.self, addressOf(this.rank, thread), notice(kind, key, argument));
  }

  stream(rank: number, pieces: Pieces): void {
    this.sockets.stream(rank, pieces);
  }

  /** Everything that the hub does is a step, at whose end it sends what it has gathered. */
  private step(action: () => void): void {
    try {
      action();
      this.sockets.flush((rank, head, tail) =>
        this.send(this.self, addressOf(rank, HUB_THREAD), head, tail),
      );
    } catch (error) {
      this.fault(error);
    }
    this.deliver();
  }

  private deliver(): void {
    for (const client of this.clients.values()) {
      if (client.batch.bytes === 0) continue;
      const batch = client.batch.take();
      this.post(client, batch, batch.byteLength > COPIED_BYTES ? [batch] : undefined);
    }
  }

  private post({ connection }: Client, message: FromHub, transfer?: ArrayBuffer[]): void {
    connection.port.postMessage(message, transfer);
    Atomics.add(connection.bell, Bell.Posted, 1);
    Atomics.notify(connection.bell, Bell.Posted);
  }

  private hasUnreadFrames(thread: number): boolean {
    const { connection, batch } = this.clients.get(thread)!;
    return (
      batch.bytes > 0 || Atomics.load(connection.bell, Bell.Taken) !== connection.bell[Bell.Posted]
    );
  }

  private serve(client: Client, most: number, first?: ToHub): void {
    if (client.isBeingServed || most === 0) return;
    client.isBeingServed = true;
    const next = (): ToHub | undefined =>
      unserved(client) > 0 ? receiveMessageOnPort(client.connection.port)?.message : undefined;
    try {
      for (let message = first ?? next(); message; message = --most > 0 ? next() : undefined) {
        client.served++;
        if (!(message instanceof ArrayBuffer)) this.call(client, message);
        else {
          eachRecord(new Uint8Array(message), (from, to, frame) => {
            // A flush marker must follow what the rank's other threads have sent.
            if (frame[0] === Kind.FlushMarker) this.serveOthers();
            this.send(from, to, frame);
          });
        }
      }
    } finally {
      client.isBeingServed = false;
    }
  }

  /**
   * Serves only what each thread has sent so far, so that an endless sender cannot hold the hub
   * here.
   */
  private serveOthers(): void {
    for (const client of this.clients.values()) this.serve(client, unserved(client));
  }

  private call({ connection, services }: Client, [service, method, args, isAnswered]: Call): void {
    const reply = (answer: Reply): void => {
      // Frames that the call has produced must be in the inboxes by the time that it returns.
      this.deliver();
      connection.answers.postMessage(answer);
      Atomics.add(connection.bell, Bell.Answered, 1);
      Atomics.notify(connection.bell, Bell.Answered);
    };
    const refuse = (error: unknown): void =>
      isAnswered ? reply([true, messageOf(error)]) : this.fault(error);
    if (AFTER_OTHERS.includes(method)) this.serveOthers();
    try {
      const target = services[service];
      const result: unknown = Reflect.apply(Reflect.get(target, method), target, args);
      if (result instanceof Promise) result.then((value) => reply([false, value]), refuse);
      else if (isAnswered) reply([false, result]);
    } catch (error) {
      refuse(error);
    }
  }

  private arrive(peer: number, batch: Uint8Array): void {
    eachRecord(batch, (from, to, frame) => {
      if (rankOf(from) !== peer || rankOf(to) !== this.rank || threadOf(to) === POOL_THREAD)
        throw malformed();
      this.send(from, to, frame);
    });
  }

  private run(from: Address, frame: Uint8Array): void {
    const [op] = numbersIn(frame, 1);
    if (op === HubOp.Piece) this.bulk.piece(frame);
    else if (op !== HubOp.Access) this.bulk.requested(rankOf(from), frame);
    else if (!this.forwardsAccesses) this.windows.serve(from, frame);
    else
      this.send(
        from,
        addressOf(this.rank, 0),
        notice(Kind.Access, 0).subarray(0, 8),
        frame.subarray(8),
      );
  }

  private disconnect(thread: number): void {
    this.clients.get(thread)?.connection.port.close();
    this.clients.delete(thread);
    this.lot.forget(thread);
    this.windows.abandon(thread);
  }

  private fault(error: unknown): void {
    if (this.hasFailed) return;
    this.hasFailed = true;
    const text =
      error instanceof InuktitutError
        ? error.message.replace(':', '')
        : `ERR_SYSTEM ${messageOf(error)}`;
    this.send(this.self, addressOf(this.rank, 0), notice(Kind.Fault, 0), Buffer.from(text));
  }
}

const setup = workerData as HubSetup;
new Hub(setup).connect(setup.connection);
if (setup.parent !== undefined) endWithParent(setup.parent);
parentPort!.postMessage('ready');
