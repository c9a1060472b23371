// Starts and ends a rank's pool threads. A Worker can only be ended by its parent, and dies with
// it, so the pool manager has a thread that never computes and is never killed. In an embedded job
// it runs on the application's thread.
import { MessageChannel, SHARE_ENV, Worker, type WorkerOptions } from 'node:worker_threads';
import { failure, jobEnded, messageOf } from '../base/errors.js';
import { outcomeOf } from '../base/outcome.js';
import { ownResources, clearTimeout, now, setTimeout } from '../core/clock.js';
import { addressOf, type Frame, Kind } from '../wire/frame.js';
import { SharedBufferBroker, SharedBufferChannel } from '../threads/shared-buffers.js';
import type { RecordedPoolThreads } from '../replay/pool-threads.js';
import type { ThreadLayers, ThreadSetup } from '../threads/setup.js';
import { loadFailure, type Program } from './program.js';

// A thread costs tens of milliseconds to start, so threads beyond `places` start only when the
// queue has not moved for this long.
const REVIEW_MS = 3;
// At the thread limit, queued tasks fail once no thread has made progress for this long.
const STUCK_MS = 3000;

function whyOf(cause: unknown): string {
  return typeof cause === 'string' ? cause : messageOf(cause);
}

export class PoolManager {
  private readonly broker = new SharedBufferBroker(this.layers.messaging, !this.embedded);
  /** The pool's Workers, including those that have been killed and have yet to exit. */
  private readonly living = new Set<Worker>();
  private readonly workers = new Map<number, Worker>();
  private generation = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private dispatched = -1;
  private movedAt = now();
  /**
   * The error for the tasks that were last rejected. A cancelled task gets it too, but its spawner
   * ignores it.
   */
  private refusal: unknown = undefined;

  constructor(
    private readonly setup: ThreadSetup,
    private readonly layers: ThreadLayers,
    /** Set only in a run that is recorded or replayed. */
    private readonly recordedThreads: RecordedPoolThreads | undefined,
    /** The options for the pool's Workers. Set only in an embedded job. */
    private readonly embedded?: WorkerOptions,
  ) {}

  serve(): void {
    const { messaging, attachment } = this.layers;
    const { dispatcher } = messaging.progress;
    const { port1, port2 } = new MessageChannel();
    this.broker.connect(0, this.setup.port);
    // The pool manager is a client of its own broker, to receive the arguments of the tasks that it
    // rejects.
    this.broker.connect(this.setup.thread, port1);
    SharedBufferChannel.open(messaging, port2);
    for (const type of ['port', 'window']) messaging.revivers.set(type, () => undefined);
    messaging.revivers.set('lock', (state) =>
      attachment.lot.lend((state as [string, number])[1], false),
    );
    dispatcher.on(Kind.Demand, () => this.review());
    dispatcher.on(Kind.Kill, (frame) => this.kill(frame.key));
    dispatcher.on(Kind.Spawn, (frame) => this.rejectTask(frame));
    if (this.recordedThreads?.replays) this.replayThreads(this.recordedThreads);
  }

  /** Finishes when every thread has exited. */
  async stop(): Promise<void> {
    const { messaging, attachment } = this.layers;
    messaging.progress.stop(jobEnded());
    clearTimeout(this.timer);
    this.broker.close();
    attachment.transport.close();
    await Promise.all([...this.living].map((worker) => worker.terminate()));
  }

  /** Starts and kills the threads of the recorded run, whatever demand there is. */
  private replayThreads(recordedThreads: RecordedPoolThreads): void {
    for (let life; (life = recordedThreads.nextToStart());)
      this.start(this.layers.pool.recruit(life.thread), life.generation);
    for (const thread of recordedThreads.due()) this.kill(thread);
    clearTimeout(this.timer);
    if (recordedThreads.expectsDeaths)
      this.timer = setTimeout(() => this.replayThreads(recordedThreads), REVIEW_MS);
  }

  private review(): void {
    const { pool } = this.layers;
    const { urgent, wanted, regular, running, dispatched, unsettled } = pool.review();
    if (dispatched !== this.dispatched || running > 0 || !this.timer) this.movedAt = now();
    const stalled = dispatched === this.dispatched && this.timer !== undefined;
    this.dispatched = dispatched;
    clearTimeout(this.timer);
    this.timer = unsettled ? setTimeout(() => this.review(), REVIEW_MS) : undefined;

    if (!this.recruit(urgent)) this.refuse(this.limitReached(), true);
    const more = stalled ? wanted : Math.min(wanted, this.setup.places - regular);
    if (!this.recruit(more) && now() - this.movedAt >= STUCK_MS)
      this.refuse(this.limitReached(), false);
  }

  /**
   * Starts `count` threads. Returns false at the limit, unless a killed thread will soon make room.
   */
  private recruit(count: number): boolean {
    for (let i = 0; i < count; i++) {
      const thread = this.layers.pool.recruit(1);
      if (thread === 0) return this.workers.size < this.setup.limit;
      this.start(thread, ++this.generation);
    }
    return true;
  }

  private start(thread: number, generation: number): void {
    this.recordedThreads?.born(thread, generation);
    const { port1, port2: port } = new MessageChannel();
    const { handle, transferList } = this.layers.attachment.invite(thread);
    const data: ThreadSetup = { ...this.setup, thread, handle, generation, port };
    let cause: unknown;
    this.broker.connect(thread, port1);
    try {
      const worker = new Worker(new URL(data.script), {
        workerData: data,
        transferList: [port, ...transferList],
        name: `inuk ${thread}`,
        env: SHARE_ENV,
        ...this.embedded,
      });
      if (this.embedded) worker.unref();
      ownResources.add(worker);
      this.workers.set(thread, worker);
      this.living.add(worker);
      worker.on('exit', () => this.living.delete(worker));
      worker.on('error', (error) => (cause = error));
      worker.on('exit', (code) =>
        this.onThreadExit(thread, cause ?? `it exited with code ${code}`),
      );
    } catch (error) {
      this.onThreadExit(thread, error);
    }
  }

  private kill(thread: number): void {
    const { sender, rank } = this.layers.messaging;
    const worker = this.workers.get(thread);
    if (this.recordedThreads?.marks.doom(thread) === false)
      return void setTimeout(() => this.workers.get(thread) === worker && this.kill(thread), 1);
    void worker?.terminate();
    this.workers.delete(thread);
    // This frame wakes the thread if it is blocked in the addon, where Node cannot terminate it.
    sender.signal(addressOf(rank, thread), Kind.FlushMarker, 0, 0);
  }

  private onThreadExit(thread: number, cause: unknown): void {
    const { messaging, pool } = this.layers;
    if (messaging.progress.ended) return;
    // Pending Kill notices are handled now, so that none hits the next thread with this number.
    messaging.progress.poll();
    this.workers.delete(thread);
    this.setup.alive[thread] = 0;
    this.broker.disconnect(thread);
    const left = pool.vacate(thread);
    const { recordedThreads } = this;
    if (recordedThreads?.replays && !recordedThreads.marks.isSpent(thread)) {
      const text = `thread ${thread} ended before its part in the recording had: ${whyOf(cause)}.`;
      return messaging.progress.fault(failure('ERR_THREAD_DIED', text));
    }
    recordedThreads?.died(thread);
    // In a replay the failure is not sent, since it is in the log of the task's spawner.
    if (recordedThreads?.replays) return this.replayThreads(recordedThreads);
    if (left.task) this.cancelSpawnsOf(thread);
    const error = (when: string): Error =>
      failure(
        'ERR_THREAD_DIED',
        `the thread ended ${when}: ${whyOf(cause)}.`,
        cause instanceof Error ? cause : undefined,
      );
    if (left.task)
      messaging.sender.sendThrown(
        left.task.source,
        left.task.id,
        error('in the middle of its task'),
      );
    // Queued tasks are rejected, since the next thread would fail to load too.
    if (left.wasStarting)
      this.refuse(
        loadFailure(this.setup.program as Program, error('before it had loaded the program')),
        false,
      );
  }

  /**
   * Cancels the tasks that a dead thread has spawned, since their timeouts and signals have died
   * with it.
   */
  private cancelSpawnsOf(thread: number): void {
    const { messaging, pool } = this.layers;
    const spawner = addressOf(messaging.rank, thread);
    pool.cancel(spawner, 0);
    this.setup.spawnedOn.forEach((used, rank) => {
      if (used && rank !== messaging.rank)
        messaging.sender.signal(addressOf(rank, 0), Kind.Cancel, spawner, 0);
    });
  }

  private refuse(reason: unknown, onlyDedicated: boolean): void {
    this.refusal = reason;
    this.layers.pool.refuse(onlyDedicated);
  }

  private rejectTask(frame: Frame): void {
    const { sender, receiver } = this.layers.messaging;
    const { source, argument: id } = frame;
    const { refusal } = this;
    // Reading the argument frees what its sender lent for it.
    receiver.receive(frame, 'own', (fetched) => {
      // Errors are ignored, since the pool manager has not registered the program's classes.
      outcomeOf(fetched);
      sender.sendThrown(source, id, refusal);
    });
  }

  private limitReached(): Error {
    const { rank, limit } = this.setup;
    return failure(
      'ERR_THREAD_LIMIT',
      `rank ${rank} has ${limit} live threads, and none is free. Have fewer wait at once, make ` +
        'them light threads, or raise INUK_MAX_THREADS.',
    );
  }
}
