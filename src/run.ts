// A rank's life: join the job, run main, wait for the job to fall still, and leave.
import { checkOptions, counted, failure, InuktitutError, invalid } from './base/errors.js';
import { maxThreads, threadPlaces } from './base/limits.js';
import { ownFile } from './base/places.js';
import { Channels } from './collectives/channel.js';
import { terminate } from './collectives/quiescence.js';
import { Deed } from './kernel/ordering.js';
import { Pump } from './kernel/pump.js';
import { Question } from './kernel/scheduler.js';
import type { Membership } from './launch/control.js';
import { currentMembership } from './launch/membership.js';
import { home } from './locks/home.js';
import { Callee } from './messaging/callee.js';
import { MainDesk } from './messaging/desk.js';
import { createMessaging, type Messaging } from './messaging/messaging.js';
import { Ports } from './messaging/port.js';
import { moduleUrl, poolThread, type Program } from './program.js';
import { journal, newScheduler } from './replay/current.js';
import { Fact } from './replay/log/symbols.js';
import { ThreadHost } from './threads/host.js';
import type { RankSetup } from './threads/setup.js';
import { connect, type Connection, type Layout } from './transport/bootstrap.js';
import { addressOf, type Frame, NOTICE_BYTES, Kind } from './wire/frame.js';
import { createContext, createWorld, handlerView, type World } from './world.js';

export interface RunOptions {
  /** The module that threads load to find the services. Default: the process's entry module. */
  module?: string | URL;
}

type Main<T> = (world: World) => T | PromiseLike<T>;

let running = false;

/**
 * Joins the job and runs `main` on this rank; without a launcher the job has one rank.
 * Resolves once `main` has returned on every rank and nothing is in flight or running. Leftover
 * receives are then dropped, port iterations end, and unreceived messages get a warning.
 * Each pool thread loads the module afresh, with module state of its own. There `run` serves
 * `spawn` and never resolves, so code that awaits it runs once per rank.
 */
export async function run<T>(
  main: (world: World) => T | PromiseLike<T>,
  options?: RunOptions,
): Promise<T> {
  if (poolThread.onRun) return new Promise(poolThread.onRun);
  if (typeof main !== 'function') throw invalid('the argument of run', 'a function', main);
  checkOptions(options);
  if (running) {
    throw failure('ERR_ALREADY_RUNNING', 'this rank is already in a job. Await that run first.');
  }
  const membership = currentMembership();
  const program = {
    module: moduleUrl(options?.module),
    argv: process.argv,
    assignment: membership.assignment,
  };
  let connection: Connection | undefined;
  let rank: Rank | undefined;
  running = true;
  if (journal) {
    journal.job++;
    journal.loaded();
  }
  try {
    connection = await inOrder(() => connect(membership, journal?.dictates ? 'shm' : undefined));
    rank = new Rank(membership, connection);
    const result = await rank.serve(main, program);
    // Frames of ours may still be on their way, and a closed socket looks like a dead rank.
    await inOrder(
      () =>
        journal?.threadsSpent().then(() => membership.leave(result)) ?? membership.leave(result),
    );
    return result;
  } catch (error) {
    membership.fail(error);
    // In a replay the other ranks, and this one's threads, may have yet to get as far.
    if (journal?.dictates) rank = connection = undefined;
    throw error;
  } finally {
    home.leave();
    rank?.stop();
    connection?.close();
    if (connection) journal?.left();
    running = false;
  }
}

function inOrder<T>(start: () => Promise<T>): Promise<T> {
  return journal ? journal.inOrder(Deed.Job, start) : start();
}

/** What the program can learn of where it runs. A replay is told what the recorded run was. */
function surroundings({
  links,
  ...layout
}: Layout): Pick<RankSetup, 'layout' | 'places' | 'limit'> {
  const look = (): Omit<Layout, 'links'> & { places: number; limit: number } => {
    const limit = maxThreads();
    const places = threadPlaces() ?? Math.min(Math.max(layout.cpus, 1), limit);
    return { ...layout, places, limit };
  };
  const { places, limit, ...seen } = journal ? journal.fact(Fact.Job, look) : look();
  return { layout: { ...seen, links }, places, limit };
}

/** The main thread, in one job. */
class Rank {
  private readonly pump: Pump;
  private host: ThreadHost | undefined = undefined;
  private reject: (error: unknown) => void = () => {};

  constructor(
    private readonly membership: Membership,
    private readonly connection: Connection,
  ) {
    this.pump = new Pump(connection.attachment.transport, newScheduler(), (error) =>
      this.fault(error),
    );
    this.pump.dispatcher.on(Kind.Fault, (frame) => this.fault(faultIn(frame)));
  }

  serve<T>(main: Main<T>, program: Program): Promise<T> {
    return new Promise((resolve, reject) => {
      this.reject = reject;
      this.live(main, program, resolve).catch((error: unknown) => this.fault(error));
    });
  }

  stop(): void {
    this.host?.stop();
  }

  private async live<T>(
    main: Main<T>,
    program: Program,
    resolve: (result: T) => void,
  ): Promise<void> {
    const { pump, membership } = this;
    const { rank, size } = membership;
    const { attachment } = this.connection;
    const { layout, places, limit } = surroundings(this.connection.layout);
    const messaging = createMessaging(pump, addressOf(rank, 0), size, 0);
    const channels = new Channels(messaging);
    const script = ownFile('thread.js').href;
    this.host = new ThreadHost(messaging, attachment, {
      rank,
      size,
      layout,
      places,
      limit,
      script,
      program,
    });
    const world = createWorld({
      messaging,
      layout,
      places,
      windows: attachment.windows,
      channels,
      ports: Ports.open(messaging, new MainDesk(messaging.office), String(rank)),
      spawner: this.host.spawner,
      abort(code) {
        membership.abort(code);
        process.exit(code);
      },
    });
    new Callee(messaging, (source) => createContext(world, handlerView(source))).listen();

    const last = channels.open('the end of the job', [...world.members], false);
    const result = await main(world);
    // Not behind an await, which a light thread that blocks in wait() would hold up.
    terminate(last, channels, messaging).watch(() => {
      pump.stop(failure('ERR_JOB_ENDED', 'the job has ended.'));
      messaging.office.endIterations();
      warnOfLeftovers(messaging);
      resolve(result);
    });
  }

  private fault(error: unknown): void {
    if (this.pump.ended) return;
    this.pump.stop(
      error instanceof Error ? error : failure('ERR_JOB_ENDED', 'the job has failed.'),
    );
    // At once: main may be in the middle of a long computation.
    this.membership.fail(error);
    journal?.act(Deed.Failure);
    this.reject(error);
  }
}

/** The text of a Fault is a code, a space and a message. */
function faultIn({ memory, at, length }: Frame): Error {
  const text = new TextDecoder().decode(memory.bytes.subarray(at + NOTICE_BYTES, at + length));
  const space = text.indexOf(' ');
  return new InuktitutError(text.slice(0, space), text.slice(space + 1));
}

const MOST_WARNINGS = 5;

function warnOfLeftovers({ rank, office, activity, pump }: Messaging): void {
  const ports = office.unreceived();
  const facts = ports.slice(0, MOST_WARNINGS);
  const more = ports.length - facts.length;
  if (more > 0) facts.push(`${counted(more, 'more port')} had messages left`);
  const thread = pump.scheduler.answer(Question.Leftover, activity.threads!.tasks());
  const waiting = { 'async handler': activity.handlers, thread };
  for (const [noun, count] of Object.entries(waiting)) {
    if (count > 0) facts.push(`${counted(count, noun)} still waited when the job ended`);
  }
  for (const fact of facts) process.emitWarning(`rank ${rank}: ${fact}.`, 'InuktitutWarning');
}
