// The main thread's part in its rank's threads.
import { MessageChannel, SHARE_ENV, Worker } from 'node:worker_threads';
import { failure, messageOf } from '../base/errors.js';
import { MOST_THREADS } from '../base/limits.js';
import { ownFile } from '../base/places.js';
import type { NativePool } from '../kernel/addon.js';
import type { ThreadActivity } from '../messaging/activity.js';
import type { Messaging } from '../messaging/messaging.js';
import { journal } from '../replay/current.js';
import { PoolMarks } from '../replay/pool-marks.js';
import type { Attachment } from '../transport/attachment.js';
import { type Frame, KEEPER_THREAD, Kind } from '../wire/frame.js';
import { DeskServer } from './desks.js';
import { Parcels } from './parcels.js';
import type { JournalSetup } from './roster.js';
import { equip, type RankSetup, type ThreadSetup } from './setup.js';
import { Spawner } from './spawner.js';

export class ThreadHost implements ThreadActivity {
  readonly spawner: Spawner;
  private readonly pool: NativePool;
  private readonly sentTo: Uint8Array;
  private readonly alive = new Uint8Array(new SharedArrayBuffer(MOST_THREADS + 1));
  private started: { keeper: Worker; parcels: Parcels } | undefined = undefined;
  private changesSeen = -1;

  constructor(
    private readonly messaging: Messaging,
    private readonly attachment: Attachment,
    private readonly setup: Omit<RankSetup, 'sentTo' | 'alive' | 'spawnedOn' | 'journal'>,
  ) {
    const { activity, pump, unpacker } = messaging;
    const { dispatcher } = pump;
    const pool = (this.pool = attachment.pool);
    equip(messaging, attachment);
    const desks = new DeskServer(messaging, pool);
    this.sentTo = new Uint8Array(new SharedArrayBuffer(setup.size));
    this.spawner = new Spawner(messaging, pool, () => this.start(), undefined);
    activity.threads = this;
    dispatcher.on(Kind.Spawn, (frame) => this.forward(frame));
    dispatcher.on(Kind.Cancel, ({ key: spawner, argument }) => pool.cancel(spawner, argument));
    dispatcher.on(Kind.PortErrand, (frame) => desks.take(frame));
    dispatcher.on(Kind.PoolIdle, () => activity.changed());
    dispatcher.on(Kind.Failure, (frame) =>
      unpacker.receive(frame, 'own', (landed) => pump.fault(landed())),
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
    if (this.started) this.messaging.sender.vouch(this.sentTo);
  }

  /** Ends every thread. */
  stop(): void {
    if (journal) journal.marks = undefined;
    void this.started?.keeper.terminate();
  }

  private forward({ bytes, source }: Frame): void {
    this.start();
    if (journal?.isAway(source)) return;
    this.pool.submit(source, bytes);
  }

  private shareJournal(): JournalSetup | undefined {
    if (!journal) return undefined;
    const { settings, job } = journal;
    journal.marks = new PoolMarks();
    journal.expectThreads();
    return { settings, job, marks: journal.marks.memory };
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
      journal: this.shareJournal(),
      thread: KEEPER_THREAD,
      pass,
      generation: 0,
      port,
    };
    this.pool.open(setup.places, setup.limit, journal?.dictates);
    const keeper = new Worker(ownFile('threads/keeper.js'), {
      workerData,
      transferList: [port, ...transferList],
      name: 'inuk keeper',
      env: SHARE_ENV,
      // Workers inherit this flag, and then refuse to start from a file.
      execArgv: process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined,
    });
    keeper.unref();
    keeper.on('error', (error) =>
      messaging.pump.fault(
        failure('ERR_SYSTEM', `the thread pool failed: ${messageOf(error)}`, error),
      ),
    );
    this.started = { keeper, parcels: Parcels.open(messaging, port1) };
    return this.started.parcels;
  }
}
