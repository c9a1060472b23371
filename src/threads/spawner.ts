import { CallSite } from '../base/call-site.js';
import { failure } from '../base/errors.js';
import type { NativePool } from '../engine/addon.js';
import type { WaitReason } from '../core/wait-reason.js';
import { armTimeout, failIfAborted, hasWaitLimit } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import { ServiceRequest } from '../p2p/caller.js';
import type { Messaging } from '../p2p/messaging.js';
import { costOfSent } from '../p2p/sender.js';
import { toService } from '../p2p/service.js';
import { addressOf, Kind, POOL_THREAD } from '../wire/frame.js';
import type { SharedBufferChannel } from './shared-buffers.js';
import { checkTransfer } from './shares.js';
import { packSpawnFlags, type SpawnOptions } from './spawn-flags.js';

class Join extends ServiceRequest {
  cancelTask: (() => void) | undefined = undefined;

  protected get runner(): string {
    return 'thread';
  }

  override abandon(): boolean {
    if (!this.answered) this.cancelTask!();
    return super.abandon();
  }

  override describe(): string {
    return `thread "${this.name}" on rank ${this.rank}`;
  }

  override waitReason(): WaitReason {
    return { text: `the join of ${this.describe()}`, task: this.id };
  }
}

export function viewOnThread(name: string): Error {
  return failure(
    'ERR_INVALID_ARGUMENT',
    `service "${name}" has receive: 'view', which cannot be spawned. Use 'own'.`,
  );
}

/** Starts tasks, from any thread. */
export class Spawner {
  /** Calling `bufferChannel` also starts this rank's pool, if it has not started. */
  constructor(
    private readonly messaging: Messaging,
    private readonly pool: NativePool,
    private readonly bufferChannel: () => SharedBufferChannel,
    private readonly spawnedOn: Uint8Array | undefined,
  ) {}

  spawn(on: number, service: unknown, arg: unknown, options?: SpawnOptions): Pending<unknown> {
    const { backlog, caller, progress, rank, self, sender } = this.messaging;
    const { key, name, destination, firstSpawns } = toService(service);
    sender.checkDestination(on);
    const isLimited = hasWaitLimit(options);
    if (destination === 'view') throw viewOnThread(name);
    const check = options ? packSpawnFlags(options) : 0;
    const transfer = options?.transfer;
    if (transfer !== undefined) checkTransfer(transfer);
    const join = new Join(caller, on, name);
    const { id } = join;
    const what = isLimited ? join.describe() : '';
    if (isLimited && failIfAborted(join, options, what)) return join;
    backlog.check(on);
    firstSpawns[on] ??= new CallSite();

    if (this.spawnedOn) this.spawnedOn[on] = 1;
    // A spawn on another rank goes to its main thread, which passes it on to that rank's pool.
    const to = addressOf(on, on === rank ? POOL_THREAD : 0);
    const sharing =
      on === rank ? this.bufferChannel().sharing(Kind.Spawn, id, transfer) : undefined;
    caller.expect(
      join,
      costOfSent(sender.send(to, Kind.Spawn, key, id, arg, false, Infinity, { check, sharing })),
    );
    // Another rank has been sent copies. The caller's buffers are detached as if they had moved.
    if (transfer !== undefined && on !== rank)
      structuredClone(undefined, { transfer: transfer as Transferable[] });
    if (!isLimited) return join;
    join.cancelTask = () =>
      on === rank ? this.pool.cancel(self, id) : sender.signal(to, Kind.Cancel, self, id);
    armTimeout(progress, join, options, what);
    return join;
  }
}
