// Runs the tasks of a pool thread, one at a time.
import { counted, failure } from '../base/errors.js';
import { fromAddon } from '../engine/addon.js';
import { InternalTurn } from '../core/alarms.js';
import { isThenable } from '../core/request.js';
import { ChoicePoint } from '../core/scheduler.js';
import { system } from '../engine/system.js';
import { tracer } from '../core/trace-hooks.js';
import { home } from '../locks/home.js';
import { type Declaration, declaredService } from '../p2p/service.js';
import type { Fetched } from '../p2p/receiver.js';
import { type Address, type Frame, Kind, rankOf } from '../wire/frame.js';
import { threadHooks } from './hooks.js';
import type { ThreadBackend } from './port-proxy.js';
import type { SharedBufferChannel } from './shared-buffers.js';
import { REQUESTS_PER_THREAD, type ThreadLayers } from './setup.js';
import { viewOnThread } from './spawner.js';
import { cpuIn, isKillable, priorityIn } from './spawn-flags.js';

/** What a handler can learn of its task. */
export interface TaskView {
  /** The rank that spawned it. */
  readonly source: number;
  signal(): AbortSignal;
  cancelled(): boolean;
}

interface RunningSpawn<C> {
  readonly source: Address;
  readonly id: number;
  readonly key: number;
  readonly flags: number;
  readonly service: Declaration<C> | undefined;
  cancelled: boolean;
  hasSpawned: boolean;
  controller: AbortController | undefined;
  /** The turn that aborts its signal. */
  alarm: InternalTurn | undefined;
}

export interface RunnerParts extends ThreadLayers {
  readonly bufferChannel: SharedBufferChannel;
  readonly backend: ThreadBackend;
  flushOutput(): void;
  /**
   * In an embedded job a waiting task still counts as running, and no thread's fault ends the job.
   */
  readonly isEmbedded: boolean | undefined;
}

/** `C` is the context that handlers are given. */
export class Runner<C> {
  /** Whether any handler has run here. */
  hasBegun = false;
  private task: RunningSpawn<C> | undefined = undefined;
  /** What the program threw as it loaded, which every task then fails with. */
  private loadFailure: { error: unknown } | undefined = undefined;
  /** Whether this thread must exit after its task, because it is unfit for another. */
  private mustExit = false;
  private isPinned = false;
  private readonly cpus = system().allowedCpus();

  constructor(
    private readonly parts: RunnerParts,
    private readonly makeContext: (task: TaskView) => C,
  ) {
    const { progress } = parts.messaging;
    progress.dispatcher.on(Kind.Spawn, (frame) => this.arrive(frame));
    progress.dispatcher.on(Kind.Cancelled, () =>
      progress.scheduleHidden(() => this.task?.alarm && progress.play(this.task.alarm)),
    );
    const { idBase } = parts.messaging.caller;
    threadHooks?.attachTasks({
      want: (source, id) => parts.pool.want(source, id),
      isStale: ({ kind, source, argument: id }) =>
        kind === Kind.Spawn
          ? !this.isOurs(source, id)
          : id <= idBase || id >= idBase + REQUESTS_PER_THREAD,
    });
  }

  /** Call once the program has declared its services. */
  open(loadFailure?: { error: unknown }): void {
    this.loadFailure ??= loadFailure;
    home.loading = false;
    threadHooks?.programLoaded();
    this.parts.pool.arrive();
  }

  /** The running task, for reports. */
  get current(): { name: string; source: Address; id: number } | undefined {
    const { task } = this;
    return task && { name: task.service?.name ?? '', source: task.source, id: task.id };
  }

  /**
   * Handles an uncaught exception or rejection. It fails the running task or, if there is none, the
   * job. Before the first task it counts as a failure to load.
   */
  crash(error: unknown): void {
    if (this.task) {
      this.mustExit = true;
      return this.end(this.task, true, error);
    }
    if (!this.hasBegun) return void (this.loadFailure ??= { error });
    if (!this.parts.isEmbedded) return this.parts.messaging.progress.fault(error);
    console.error('inuk: a thread of a pool has ended between two tasks, with', error);
    process.exit(1);
  }

  /**
   * Call before a task spawns. In an embedded job, the task from now on frees its slot while it
   * waits, since its child may need that slot.
   */
  willJoin(): void {
    const { messaging, pool, isEmbedded } = this.parts;
    if (!isEmbedded || !this.task || this.task.hasSpawned) return;
    this.task.hasSpawned = true;
    messaging.progress.reportThreadState(pool.pose);
    messaging.progress.wake();
  }

  /**
   * Whether the pool has assigned this task to this thread. A replay gets only the tasks that it
   * asks for.
   */
  private isOurs(source: Address, id: number): boolean {
    const { messaging, pool } = this.parts;
    return messaging.progress.ordering?.isReplaying || pool.holds(source, id);
  }

  private arrive(frame: Frame): void {
    const { source, key, argument: id, check: flags } = frame;
    const service = declaredService<C>(key);
    const task = {
      source,
      id,
      key,
      flags,
      service,
      cancelled: false,
      hasSpawned: false,
      controller: undefined,
      alarm: undefined,
    };
    const destination = typeof service?.destination === 'function' ? service.destination : 'own';
    this.parts.messaging.receiver.receive(frame, destination, (fetched) =>
      this.take(task, fetched),
    );
  }

  private take(task: RunningSpawn<C>, fetched: Fetched): void {
    const isOurs = this.isOurs(task.source, task.id);
    if (isOurs) this.task = task;
    try {
      const arg = fetched();
      // The handler starts once this turn is over, so that it may block.
      if (isOurs) void Promise.resolve().then(() => this.run(task, arg));
    } catch (error) {
      this.end(task, true, error);
    }
  }

  private run(task: RunningSpawn<C>, arg: unknown): void {
    const { messaging, pool } = this.parts;
    const { service, flags } = task;
    let result: unknown;
    try {
      // This thread exits, so that the next one loads the module afresh, in case it has been fixed.
      if (this.loadFailure && this.parts.isEmbedded) this.mustExit = true;
      if (this.loadFailure) throw this.loadFailure.error;
      this.hasBegun = true;
      threadHooks?.taskStarting(isKillable(flags));
      const unwanted = messaging.progress.scheduler.answer(ChoicePoint.Unwanted, !pool.begin());
      if (!service || unwanted) return this.end(task, false, undefined);
      if (service.destination === 'view') throw viewOnThread(service.name);
      if (flags > 1) this.applySpawnFlags(flags);
      messaging.sender.mayBorrow = !isKillable(flags);
      if (!this.parts.isEmbedded) messaging.progress.reportThreadState(pool.pose);
      tracer?.begin('thread', service.name);
      result = service.handler(arg, this.makeContext(this.viewOf(task)));
      if (isThenable(result)) {
        Promise.resolve(result).then(
          (value) => this.end(task, false, value),
          (error) => this.end(task, true, error),
        );
        return;
      }
    } catch (error) {
      return this.end(task, true, error);
    }
    this.end(task, false, result);
  }

  private applySpawnFlags(flags: number): void {
    const cpu = cpuIn(flags);
    const priority = priorityIn(flags);
    if (cpu !== undefined && !this.cpus.includes(cpu)) {
      const { rank } = this.parts.messaging;
      throw failure(
        'ERR_INVALID_ARGUMENT',
        `rank ${rank} may use CPUs ${this.cpus.join(', ')}, not ${cpu}.`,
      );
    }
    try {
      if (cpu !== undefined) system().setThreadCpus([cpu]);
      this.isPinned = cpu !== undefined;
      if (priority !== undefined) system().setThreadPriority(priority);
    } catch (error) {
      throw fromAddon(error);
    }
    // Raising the priority again takes a privilege, so the thread is not reused.
    this.mustExit ||= priority !== undefined;
  }

  private viewOf(task: RunningSpawn<C>): TaskView {
    return {
      source: rankOf(task.source),
      cancelled: () => this.isCancelled(task),
      signal: () => {
        task.controller ??= new AbortController();
        if (this.task === task)
          task.alarm ??= new InternalTurn(this.parts.messaging.progress, () =>
            this.isCancelled(task),
          );
        this.isCancelled(task);
        return task.controller.signal;
      },
    };
  }

  private isCancelled(task: RunningSpawn<C>): boolean {
    const { messaging, pool } = this.parts;
    task.cancelled ||=
      this.task === task &&
      messaging.progress.scheduler.answer(ChoicePoint.Unwanted, pool.isCancelled());
    if (task.cancelled && task.controller?.signal.aborted === false) task.controller.abort();
    return task.cancelled;
  }

  private end(task: RunningSpawn<C>, thrown: boolean, outcome: unknown): void {
    if (this.task !== task) return;
    const { messaging, pool, backend, flushOutput } = this.parts;
    this.task = undefined;
    task.alarm?.succeed();
    messaging.progress.reportThreadState(undefined);
    backend.withdrawAll();
    home.dropWaits();
    flushOutput();
    if (home.held > 0) {
      home.lot!.abandon();
      this.mustExit = true;
      const text = `thread "${task.service?.name}" ended while it held ${counted(home.held, 'lock')}.`;
      if (!thrown) [thrown, outcome] = [true, failure('ERR_LOCK_ABANDONED', text)];
    }
    if (this.isPinned) system().setThreadCpus(this.cpus);
    this.isPinned = false;
    tracer?.endAll();
    this.answer(task, thrown, outcome);
    tracer?.flush();
    // This follows the answer, so that a rank with no tasks has nothing more to send.
    pool.finish(this.mustExit);
    if (this.mustExit) process.exit();
  }

  private answer(
    { source, id, key, service }: RunningSpawn<C>,
    thrown: boolean,
    outcome: unknown,
  ): void {
    const { messaging, bufferChannel } = this.parts;
    const { sender, rank } = messaging;
    if (thrown) return sender.sendThrown(source, id, outcome);
    if (!service) return sender.signal(source, Kind.Unknown, key, id);
    try {
      const sharing = rankOf(source) === rank ? bufferChannel.sharing(Kind.Result, id) : undefined;
      sender.send(source, Kind.Result, 0, id, outcome, false, Infinity, { sharing });
    } catch (error) {
      sender.sendThrown(source, id, error);
    }
  }
}
