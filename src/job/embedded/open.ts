// A job inside an application that is not itself parallel. The application's thread is one of its
// ranks, but unlike `run` this takes over nothing of the process, so several may be open at once.
import { aborted, failure, jobEnded } from '../../base/errors.js';
import { maxThreads, threadPlaces } from '../../base/limits.js';
import { ownFile } from '../../base/places.js';
import { checkNotBundled, checkRuntime } from '../../base/support.js';
import { clearInterval, setInterval, setTimeout } from '../../core/clock.js';
import { newScheduler } from '../../core/hooks.js';
import { ProgressEngine } from '../../core/progress.js';
import { tracer } from '../../core/trace-hooks.js';
import { connect, type Connection } from '../../engine/bootstrap.js';
import type { LaunchOptions } from '../../launch/plan.js';
import type { EmbeddedLaunch } from '../../launch/embedder.js';
import { alone } from '../../launch/membership.js';
import { reviveLock } from '../../locks/install.js';
import { embeddedLots } from '../../locks/shareable.js';
import { Callee } from '../../p2p/callee.js';
import { createMessaging } from '../../p2p/messaging.js';
import { MainThreadBackend } from '../../ports/backend.js';
import { Ports } from '../../ports/port.js';
import { type MessagingWithPorts, withPorts } from '../../ports/table.js';
import { type StartPoolManager, ThreadHost } from '../../threads/host.js';
import { attach } from '../../threads/setup.js';
import { addressOf, Kind } from '../../wire/frame.js';
import { jobHooks } from '../hooks.js';
import { PoolManager } from '../pool-manager.js';
import { poolThread } from '../program.js';
import { faultIn } from '../rank.js';
import { trackDeferred } from '../runtime.js';
import type { World } from '../interfaces.js';
import { createContext, createWorld, handlerView } from '../world.js';
import {
  checkJobOptions,
  existingModule,
  type JobOptions,
  wantsProcesses,
  workerOptionsFor,
} from './options.js';

/** A job that lives inside an application, as a pool's does. */
export interface Job {
  /**
   * The application's own rank. With threads it is the only rank. With processes it is the last,
   * and has no threads of its own. It cannot `wait()` or call collectives.
   */
  readonly world: World;
  /** Fires as the job begins to end, because it was closed or has failed. */
  readonly signal: AbortSignal;
  /** Sets whether the job keeps the process alive. At first it does not. */
  keepAlive(on: boolean): void;
  /** Ends the job at once. What is under way rejects with `reason`. */
  close(reason?: unknown): Promise<void>;
}

// A process's output arrives separately from its results, so the application stays alive this long
// for it.
const OUTPUT_LAG_MS = 50;

class EmbeddedJob implements Job {
  readonly world: World;
  private readonly controller = new AbortController();
  readonly signal = this.controller.signal;
  private readonly messaging: MessagingWithPorts;
  private readonly threads: ThreadHost;
  private readonly failDeferred: (error: unknown) => void;
  private readonly timer = setInterval(() => {}, 2 ** 30).unref();
  private linger: NodeJS.Timeout | undefined = undefined;
  private ended: Promise<void> | undefined = undefined;

  constructor(
    module: string,
    options: JobOptions,
    private readonly connection: Connection,
    private readonly launch: EmbeddedLaunch | undefined,
  ) {
    const { attachment, layout } = connection;
    const { rank, size } = launch?.rendezvous ?? alone;
    const progress = new ProgressEngine(attachment.transport, newScheduler(), (error) =>
      this.fail(error),
    );
    // This thread is also the pool manager, or the launcher, which must go on.
    progress.whyNoBlocking = 'the thread that has opened a job';
    progress.dispatcher.on(Kind.Fault, (frame) => this.fail(faultIn(frame)));
    // The application may call at any time, so the job never counts as deadlocked.
    progress.dispatcher.on(Kind.Inquiry, () => {});
    attachment.transport.unref!();
    const messaging = (this.messaging = withPorts(
      createMessaging(progress, addressOf(rank, 0), size, 0),
    ));
    messaging.revivers.set('lock', (state) => reviveLock(state, attachment.lot));
    embeddedLots.add(attachment.lot);

    const places = launch ? 0 : (options.threads ?? threadPlaces() ?? Math.max(layout.cpus, 1));
    const script = ownFile('job/thread.js');
    const argv = [process.execPath, script.pathname, ...(options.args ?? [])];
    const program = { module, isEntry: false, isEmbedded: true, argv, assignment: undefined };
    const limit = Math.max(maxThreads(), places);
    const setup = { rank, size, layout, places, limit, script: script.href, program };
    this.threads = new ThreadHost(
      messaging,
      attachment,
      setup,
      poolManagerHere(module, options),
      attachment.lot,
    );
    const world = (this.world = createWorld({
      messaging,
      layout,
      places,
      spawner: this.threads.spawner,
      windows: attachment.windows,
      channels: undefined,
      ports: Ports.open(messaging, new MainThreadBackend(messaging.portTable), String(rank)),
      abort: (code) => {
        const error = failure('ERR_JOB_ABORTED', `the job was aborted with exit code ${code}.`);
        void this.close(error);
        throw error;
      },
    }));
    this.failDeferred = trackDeferred(world);
    new Callee(messaging, (source) => createContext(world, handlerView(source))).listen();

    void launch?.ending.then(() => this.end(launch.ended));
    const { signal } = options;
    const onAbort = (): void => void this.close(aborted(signal!, 'the job'));
    if (signal?.aborted) onAbort();
    else signal?.addEventListener('abort', onAbort, { signal: this.signal });
  }

  keepAlive(on: boolean): void {
    if (on || this.ended) this.timer.ref();
    else this.timer.unref();
    if (!on && this.launch)
      this.linger = this.linger?.refresh() ?? setTimeout(() => {}, OUTPUT_LAG_MS);
  }

  close(reason: unknown = jobEnded()): Promise<void> {
    this.launch?.stop();
    return this.end(Promise.resolve(reason));
  }

  private fail(error: unknown): void {
    this.launch?.fail(error);
    void this.end(this.launch?.ended ?? Promise.resolve(error));
  }

  private end(cause: Promise<unknown>): Promise<void> {
    if (this.ended) return this.ended;
    this.messaging.progress.stop(jobEnded());
    this.ended = this.release(cause);
    this.keepAlive(true);
    this.controller.abort();
    return this.ended;
  }

  private async release(cause: Promise<unknown>): Promise<void> {
    const { connection, messaging } = this;
    const error = await cause;
    this.failDeferred(error);
    messaging.caller.failAll(error);
    messaging.portTable.endIterations();
    await Promise.all([this.threads.stop(), this.launch?.ended]);
    embeddedLots.delete(connection.attachment.lot);
    connection.close();
    clearInterval(this.timer);
  }
}

/**
 * Runs the pool manager on this thread. Starting a thread for it would double the time to the first
 * result.
 */
function poolManagerHere(module: string, options: JobOptions): StartPoolManager {
  return (setup, _transferList, onError) => {
    const started = attach(setup, onError).then((layers) => {
      layers.attachment.transport.unref!();
      const poolManager = new PoolManager(
        setup,
        layers,
        undefined,
        workerOptionsFor(module, options),
      );
      poolManager.serve();
      return poolManager;
    });
    started.catch(onError);
    return () =>
      started.then(
        (poolManager) => poolManager.stop(),
        () => {},
      );
  };
}

async function openProcesses(module: string, options: JobOptions): Promise<Job> {
  const launch = (await import('../../launch/embedder.js')).launchEmbedded(module, options);
  const timer = setInterval(() => {}, 2 ** 30);
  options.signal?.addEventListener('abort', launch.stop);
  try {
    return new EmbeddedJob(module, options, await connect(launch.rendezvous, launch.env), launch);
  } catch (error) {
    launch.fail(error);
    const cause = await launch.ended;
    throw options.signal?.aborted ? aborted(options.signal, 'the job') : cause;
  } finally {
    options.signal?.removeEventListener('abort', launch.stop);
    clearInterval(timer);
  }
}

/**
 * Opens a job whose threads load `module`: threads of this process or, with `ranks` or `hosts`, of
 * others. On a thread that is itself loading that module it never resolves, as `run` does not.
 *
 * @example
 * // node app.js
 * const half = service('half', (n) => Number(n) / 2);
 * const job = await openJob(import.meta.url, { threads: 1 });
 * job.keepAlive(true);
 * console.log(await job.world.spawn(0, half, 8));
 * await job.close();
 * // prints: 4
 */
export async function openJob(
  module: string | URL,
  options: Partial<LaunchOptions> = {},
): Promise<Job> {
  checkRuntime();
  checkNotBundled();
  checkJobOptions(options);
  const url = existingModule(module);
  if (poolThread.module === url) return new Promise(poolThread.onRun!);
  if (jobHooks || tracer) {
    const text = 'a rank that is recorded, replayed or traced cannot open a pool. Use world.map.';
    throw failure('ERR_UNSUPPORTED', text);
  }
  if (options.signal?.aborted) throw aborted(options.signal, 'the job');
  if (wantsProcesses(options)) return openProcesses(url, options);
  const env = { INUK_TRANSPORT: options.transport ?? process.env.INUK_TRANSPORT };
  return new EmbeddedJob(url, options, await connect(alone, env), undefined);
}
