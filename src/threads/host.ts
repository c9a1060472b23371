// The main thread's side of a rank's thread pool: starts it, and forwards spawns and port requests.
import { MessageChannel, SHARE_ENV, type Transferable, Worker } from 'node:worker_threads';
import { helperThreads } from '../base/platform.js';
import { ownResources } from '../core/clock.js';
import { failure, messageOf } from '../base/errors.js';
import { MAX_THREADS } from '../base/limits.js';
import { ownFile } from '../base/places.js';
import type { NativePool } from '../engine/addon.js';
import type { ThreadActivity } from '../p2p/activity.js';
import type { MessagingWithPorts } from '../ports/table.js';
import type { Attachment } from '../engine/attachment.js';
import { type Frame, POOL_MANAGER_THREAD, Kind } from '../wire/frame.js';
import { threadHooks } from './hooks.js';
import { PortServer } from './port-proxy.js';
import { SharedBufferChannel } from './shared-buffers.js';
import type { RankSetup, ThreadSetup } from './setup.js';
import { Spawner } from './spawner.js';

/** Starts a rank's pool manager, and returns a function that stops it. */
export type StartPoolManager = (
  setup: ThreadSetup,
  transferList: Transferable[],
  onError: (error: unknown) => void,
) => () => Promise<unknown>;

/** Workers inherit --input-type, and then refuse to start from a file. */
export function workerExecArgv(): string[] | undefined {
  return process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined;
}

export const startPoolManagerThread: StartPoolManager = (workerData, transferList, onError) => {
  const poolManager = new Worker(ownFile('job/pool-manager-thread.js'), {
    workerData,
    transferList,
    name: 'inuk pool manager',
    env: SHARE_ENV,
    execArgv: workerExecArgv(),
  });
  poolManager.on('error', onError).unref();
  ownResources.add(poolManager);
  helperThreads[poolManager.threadId] = 'pool-manager';
  return () => poolManager.terminate();
};

export class ThreadHost implements ThreadActivity {
  readonly spawner: Spawner;
  private readonly pool: NativePool;
  private readonly sentTo: Uint8Array;
  private readonly alive = new Uint8Array(new SharedArrayBuffer(MAX_THREADS + 1));
  private started:
    { stopPoolManager(): Promise<unknown>; bufferChannel: SharedBufferChannel } | undefined =
    undefined;
  private changesSeen = -1;

  constructor(
    private readonly messaging: MessagingWithPorts,
    private readonly attachment: Attachment,
    private readonly setup: Omit<RankSetup, 'sentTo' | 'alive' | 'spawnedOn' | 'journal'>,
    private readonly startPoolManager: StartPoolManager,
    /** See `Sharing.lot`. */
    private readonly lot?: object,
  ) {
    const { activity, progress, receiver } = messaging;
    const { dispatcher } = progress;
    const pool = (this.pool = attachment.pool);
    const portServer = new PortServer(messaging, pool);
    this.sentTo = new Uint8Array(new SharedArrayBuffer(setup.size));
    this.spawner = new Spawner(messaging, pool, () => this.start(), undefined);
    activity.threads = this;
    dispatcher.on(Kind.Spawn, (frame) => this.forward(frame));
    dispatcher.on(Kind.Cancel, ({ key: spawner, argument }) => pool.cancel(spawner, argument));
    dispatcher.on(Kind.PortRequest, (frame) => portServer.take(frame));
    dispatcher.on(Kind.PoolIdle, () => activity.changed());
    dispatcher.on(Kind.Failure, (frame) =>
      receiver.receive(frame, 'own', (fetched) => progress.fault(fetched())),
    );
  }

  tasks(): number {
    return this.started ? this.pool.census(true).tasks : 0;
  }

  haveStayedDormant(): boolean {
    if (!this.started) return true;
    const { tasks, dormant, changes } = this.pool.census(false);
    const unchanged = changes === this.changesSeen;
    this.changesSeen = changes;
    return tasks === 0 || (dormant && unchanged);
  }

  stillness(): number {
    if (!this.started) return 0;
    const { dormant, changes } = this.pool.census(false);
    return dormant ? changes : -1;
  }

  living(): number[] {
    return [...this.alive.keys()].filter((thread) => this.alive[thread] !== 0);
  }

  flush(): void {
    if (this.started) this.messaging.sender.sendFlushMarkers(this.sentTo);
  }

  /** Ends every thread. */
  async stop(): Promise<void> {
    threadHooks?.poolStopped();
    await this.started?.stopPoolManager();
  }

  private forward({ bytes, source }: Frame): void {
    this.start();
    if (threadHooks?.isAway(source)) return;
    this.pool.submit(source, bytes);
  }

  private start(): SharedBufferChannel {
    if (this.started) return this.started.bufferChannel;
    const { messaging, setup, sentTo } = this;
    const { port1, port2: port } = new MessageChannel();
    const { handle, transferList } = this.attachment.invite(POOL_MANAGER_THREAD);
    const workerData: ThreadSetup = {
      ...setup,
      sentTo,
      alive: this.alive,
      spawnedOn: new Uint8Array(new SharedArrayBuffer(setup.size)),
      journal: threadHooks?.poolStarting(),
      thread: POOL_MANAGER_THREAD,
      handle,
      generation: 0,
      port,
    };
    this.pool.open(setup.places, setup.limit, messaging.progress.ordering?.isReplaying);
    const stopPoolManager = this.startPoolManager(workerData, [port, ...transferList], (error) =>
      messaging.progress.fault(
        failure('ERR_SYSTEM', `the thread pool failed: ${messageOf(error)}`, error),
      ),
    );
    this.started = {
      stopPoolManager,
      bufferChannel: SharedBufferChannel.open(messaging, port1, this.lot),
    };
    return this.started.bufferChannel;
  }
}
