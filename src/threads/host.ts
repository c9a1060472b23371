// The main thread's part in its rank's threads.
import { MessageChannel, SHARE_ENV, Worker } from 'node:worker_threads';
import { failure, messageOf } from '../base/errors.js';
import { MAX_THREADS } from '../base/limits.js';
import { ownFile } from '../base/places.js';
import type { NativePool } from '../engine/addon.js';
import type { ThreadActivity } from '../p2p/activity.js';
import type { MessagingWithPorts } from '../ports/table.js';
import type { Attachment } from '../engine/attachment.js';
import { type Frame, KEEPER_THREAD, Kind } from '../wire/frame.js';
import { threadHooks } from './hooks.js';
import { PortServer } from './port-proxy.js';
import { Parcels } from './parcels.js';
import { equip, type RankSetup, type ThreadSetup } from './setup.js';
import { Spawner } from './spawner.js';

export class ThreadHost implements ThreadActivity {
  readonly spawner: Spawner;
  private readonly pool: NativePool;
  private readonly sentTo: Uint8Array;
  private readonly alive = new Uint8Array(new SharedArrayBuffer(MAX_THREADS + 1));
  private started: { keeper: Worker; parcels: Parcels } | undefined = undefined;
  private changesSeen = -1;

  constructor(
    private readonly messaging: MessagingWithPorts,
    private readonly attachment: Attachment,
    private readonly setup: Omit<RankSetup, 'sentTo' | 'alive' | 'spawnedOn' | 'journal'>,
  ) {
    const { activity, progress, receiver } = messaging;
    const { dispatcher } = progress;
    const pool = (this.pool = attachment.pool);
    equip(messaging, attachment);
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
  stop(): void {
    threadHooks?.poolStopped();
    void this.started?.keeper.terminate();
  }

  private forward({ bytes, source }: Frame): void {
    this.start();
    if (threadHooks?.isAway(source)) return;
    this.pool.submit(source, bytes);
  }

  private start(): Parcels {
    if (this.started) return this.started.parcels;
    const { messaging, setup, sentTo } = this;
    const { port1, port2: port } = new MessageChannel();
    const { pass, transferList } = this.attachment.invite(KEEPER_THREAD);
    const workerData: ThreadSetup = {
      ...setup,
      sentTo,
      alive: this.alive,
      spawnedOn: new Uint8Array(new SharedArrayBuffer(setup.size)),
      journal: threadHooks?.poolStarting(),
      thread: KEEPER_THREAD,
      pass,
      generation: 0,
      port,
    };
    this.pool.open(setup.places, setup.limit, messaging.progress.ordering?.isReplaying);
    const keeper = new Worker(ownFile('job/keeper.js'), {
      workerData,
      transferList: [port, ...transferList],
      name: 'inuk keeper',
      env: SHARE_ENV,
      // Workers inherit this flag, and then refuse to start from a file.
      execArgv: process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined,
    });
    keeper.unref();
    keeper.on('error', (error) =>
      messaging.progress.fault(
        failure('ERR_SYSTEM', `the thread pool failed: ${messageOf(error)}`, error),
      ),
    );
    this.started = { keeper, parcels: Parcels.open(messaging, port1) };
    return this.started.parcels;
  }
}
