// A rank's main thread in one job: runs main, and waits for the job to fall still.
import { counted, failure, InuktitutError, invalid, jobEnded } from './base/errors.js';
import { OptionNames } from './base/options.js';
import { Channels } from './collectives/channel.js';
import { terminate } from './collectives/quiescence.js';
import { Watchdog } from './deadlock/watchdog.js';
import type { NativeWindows } from './kernel/addon.js';
import { Deed } from './kernel/ordering.js';
import { Pump } from './kernel/pump.js';
import { Question } from './kernel/scheduler.js';
import { tracer } from './kernel/tracing.js';
import type { Transport } from './kernel/transport.js';
import type { Membership } from './launch/control.js';
import { Callee } from './messaging/callee.js';
import { MainDesk } from './messaging/desk.js';
import { createMessaging, type Messaging } from './messaging/messaging.js';
import { Ports } from './messaging/port.js';
import { journal, newScheduler } from './replay/current.js';
import type { Layout } from './transport/bootstrap.js';
import { addressOf, type Frame, Kind, NOTICE_BYTES } from './wire/frame.js';
import { createContext, createWorld, handlerView, type World, type WorldParts } from './world.js';

export interface RunOptions {
  /** The module that threads load to find the services. Default: the process's entry module. */
  module?: string | URL;
  /** Join a running job as a remote rank, over WebSocket. Set for you on the served page. */
  join?: string | URL;
}

export type Main<T> = (world: World) => T | PromiseLike<T>;

/** @internal What differs between a launched rank and a remote one. */
export interface Setting {
  readonly launcher: Pick<Membership, 'rank' | 'size' | 'fail' | 'abort' | 'onCuriosity' | 'poll'>;
  readonly transport: Transport;
  readonly windows: NativeWindows;
  /** Gives the rank its threads and locks. */
  equip(messaging: Messaging): { layout: Layout } & Pick<WorldParts, 'places' | 'spawner'>;
  /** Called just before main, and once the job has fallen still. */
  atEdge?(messaging: Messaging): void;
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
  private readonly pump: Pump;
  private reject: (error: unknown) => void = () => {};

  constructor(private readonly setting: Setting) {
    this.pump = new Pump(setting.transport, newScheduler(), (error) => this.fault(error));
    this.pump.dispatcher.on(Kind.Fault, (frame) => this.fault(faultIn(frame)));
  }

  serve<T>(main: Main<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.reject = reject;
      this.live(main, resolve).catch((error: unknown) => this.fault(error));
    });
  }

  fault(error: unknown): void {
    if (this.pump.ended) return;
    this.pump.stop(
      error instanceof Error ? error : failure('ERR_JOB_ENDED', 'the job has failed.'),
    );
    tracer?.flush();
    // At once: main may be in the middle of a long computation.
    this.setting.launcher.fail(error);
    journal?.act(Deed.Failure);
    this.reject(error);
  }

  private async live<T>(main: Main<T>, resolve: (result: T) => void): Promise<void> {
    const { pump, setting } = this;
    const { launcher, windows } = setting;
    const messaging = createMessaging(pump, addressOf(launcher.rank, 0), launcher.size, 0);
    const channels = new Channels(messaging);
    const world = createWorld({
      ...setting.equip(messaging),
      messaging,
      windows,
      channels,
      ports: Ports.open(messaging, new MainDesk(messaging.office), String(launcher.rank)),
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
    watchdog.hasReturned = true;
    // Not behind an await, which a light thread that blocks in wait() would hold up.
    terminate(last, channels, messaging).watch(() => {
      setting.atEdge?.(messaging);
      watchdog.stop();
      pump.stop(jobEnded());
      messaging.office.endIterations();
      for (const fact of leftovers(messaging)) setting.warn(`rank ${launcher.rank}: ${fact}.`);
      resolve(result);
    });
  }
}

/** The text of a Fault is a code, a space and a message. */
function faultIn({ bytes }: Frame): Error {
  const text = new TextDecoder().decode(bytes.subarray(NOTICE_BYTES));
  const space = text.indexOf(' ');
  return new InuktitutError(text.slice(0, space), text.slice(space + 1));
}

const MOST_WARNINGS = 5;

function leftovers({ office, activity, pump }: Messaging): string[] {
  const ports = office.unreceived();
  const facts = ports.slice(0, MOST_WARNINGS);
  const more = ports.length - facts.length;
  if (more > 0) facts.push(`${counted(more, 'more port')} had messages left`);
  const thread = pump.scheduler.answer(Question.Leftover, activity.threads?.tasks() ?? 0);
  const waiting = { 'async handler': activity.handlers, thread };
  for (const [noun, count] of Object.entries(waiting)) {
    if (count > 0) facts.push(`${counted(count, noun)} still waited when the job ended`);
  }
  return facts;
}
