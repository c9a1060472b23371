// A rank's main thread in one job: runs main, and waits until the job is quiescent.
import { codeOf, counted, failure, InuktitutError, invalid, jobEnded } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { Channels } from '../collectives/channel.js';
import { terminate } from '../collectives/quiescence.js';
import { Watchdog } from '../deadlock/watchdog.js';
import type { NativeWindows } from '../engine/addon.js';
import { LoggedAction, newScheduler } from '../core/hooks.js';
import { ProgressEngine } from '../core/progress.js';
import { ChoicePoint } from '../core/scheduler.js';
import { tracer } from '../core/trace-hooks.js';
import type { Transport } from '../core/transport.js';
import type { Membership } from '../launch/control.js';
import { Callee } from '../p2p/callee.js';
import { MainThreadBackend } from '../ports/backend.js';
import { createMessaging } from '../p2p/messaging.js';
import { Ports } from '../ports/port.js';
import { type MessagingWithPorts, withPorts } from '../ports/table.js';
import type { Layout } from '../engine/bootstrap.js';
import { addressOf, type Frame, Kind, NOTICE_BYTES } from '../wire/frame.js';
import type { World } from './interfaces.js';
import { createContext, createWorld, handlerView, type WorldParts } from './world.js';

/** The options of {@linkcode run}. */
export interface RunOptions {
  /** The module that threads load to find the services. Default: the process's entry module. */
  module?: string | URL;
  /**
   * The link of a running job, which this process or tab then joins as a remote rank. Default:
   * `INUK_JOIN`, or on the page that a launcher serves, that job.
   */
  join?: string | URL;
}

export type Main<T> = (world: World) => T | PromiseLike<T>;

/** @internal What differs between a launched rank and a remote one. */
export interface Setting {
  readonly launcher: Pick<
    Membership,
    | 'rank'
    | 'size'
    | 'fail'
    | 'abort'
    | 'onStatusRequest'
    | 'onLongWait'
    | 'poll'
    | 'mayOutlivePeers'
  >;
  readonly transport: Transport;
  readonly windows: NativeWindows;
  /** Sets up the rank's threads and locks. */
  setUpThreads(
    messaging: MessagingWithPorts,
  ): { layout: Layout } & Pick<WorldParts, 'places' | 'spawner'>;
  /** Called just before main, and again once the job is quiescent. */
  atEdge?(messaging: MessagingWithPorts): void;
  exit(code: number): never;
  warn(text: string): void;
}

const RUN = new OptionNames<RunOptions>('run', { module: 0, join: 0 });

let running = false;

/** @internal Checks the arguments of `run`, and that only one `job` is under way. */
export async function oneAtATime<T>(
  main: unknown,
  options: unknown,
  job: () => Promise<T>,
): Promise<T> {
  if (typeof main !== 'function') throw invalid('the argument of run', 'a function', main);
  RUN.check(options);
  if (running) {
    throw failure('ERR_ALREADY_RUNNING', 'this rank is already in a job. Await that run first.');
  }
  running = true;
  try {
    return await job();
  } finally {
    running = false;
  }
}

/** @internal */
export class Rank {
  private readonly progress: ProgressEngine;
  private reject: (error: unknown) => void = () => {};

  constructor(private readonly setting: Setting) {
    this.progress = new ProgressEngine(setting.transport, newScheduler(), (error) =>
      this.fault(error),
    );
    this.progress.dispatcher.on(Kind.Fault, (frame) => this.engineFailed(faultIn(frame)));
  }

  private engineFailed(error: Error): void {
    const { launcher } = this.setting;
    // A rejection would end the process in the middle of a checkpoint. The launcher ends it in time.
    if (codeOf(error) === 'ERR_PEER_LOST' && launcher.mayOutlivePeers?.())
      return launcher.fail(error);
    // The log ends here: an engine failure comes from outside the program, and no replay would meet
    // it.
    if (!this.progress.ordering?.isReplaying) this.progress.ordering?.close();
    this.fault(error);
  }

  serve<T>(main: Main<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.reject = reject;
      this.runMain(main, resolve).catch((error: unknown) => this.fault(error));
    });
  }

  fault(error: unknown): void {
    if (this.progress.ended) return;
    this.progress.stop(
      error instanceof Error ? error : failure('ERR_JOB_ENDED', 'the job has failed.'),
    );
    tracer?.flush();
    // The launcher is told now, since main may be in the middle of a long computation.
    this.setting.launcher.fail(error);
    this.progress.ordering?.act(LoggedAction.Failure);
    this.reject(error);
  }

  private async runMain<T>(main: Main<T>, resolve: (result: T) => void): Promise<void> {
    const { progress, setting } = this;
    const { launcher, windows } = setting;
    const messaging = withPorts(
      createMessaging(progress, addressOf(launcher.rank, 0), launcher.size, 0),
    );
    const channels = new Channels(messaging);
    const world = createWorld({
      ...setting.setUpThreads(messaging),
      messaging,
      windows,
      channels,
      ports: Ports.open(
        messaging,
        new MainThreadBackend(messaging.portTable),
        String(launcher.rank),
      ),
      abort(code) {
        tracer?.flush();
        launcher.abort(code);
        return setting.exit(code);
      },
    });
    new Callee(messaging, (source) => createContext(world, handlerView(source))).listen();

    const last = channels.open('the end of the job', [...world.members], false);
    setting.atEdge?.(messaging);
    const watchdog = new Watchdog(messaging, channels, launcher);
    const result = await main(world);
    watchdog.mainReturned();
    // This uses `watch`, since a light thread that blocks in wait() would hold up an `await`.
    terminate(last, channels, messaging).watch(() => {
      setting.atEdge?.(messaging);
      watchdog.stop();
      progress.stop(jobEnded());
      messaging.portTable.endIterations();
      for (const fact of leftovers(messaging)) setting.warn(`rank ${launcher.rank}: ${fact}.`);
      resolve(result);
    });
  }
}

/** @internal Returns the error in a Fault notice, whose text is a code, a space and a message. */
export function faultIn({ bytes }: Frame): Error {
  const text = new TextDecoder().decode(bytes.subarray(NOTICE_BYTES));
  const space = text.indexOf(' ');
  return new InuktitutError(text.slice(0, space), text.slice(space + 1));
}

const MAX_WARNINGS = 5;

function leftovers({ portTable, activity, progress }: MessagingWithPorts): string[] {
  const ports = portTable.unreceived();
  const facts = ports.slice(0, MAX_WARNINGS);
  const more = ports.length - facts.length;
  if (more > 0) facts.push(`${counted(more, 'more port')} had messages left`);
  const thread = progress.scheduler.answer(ChoicePoint.Leftover, activity.threads?.tasks() ?? 0);
  const waiting = { 'async handler': activity.handlers, thread };
  for (const [noun, count] of Object.entries(waiting)) {
    if (count > 0) facts.push(`${counted(count, noun)} still waited when the job ended`);
  }
  return facts;
}
