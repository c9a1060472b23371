// A rank's life in Node: join the job, run main, and leave.
import { failure } from '../base/errors.js';
import { maxThreads, threadPlaces } from '../base/limits.js';
import { loadOwn, ownFile } from '../base/places.js';
import { checkNotBundled, checkRuntime } from '../base/support.js';
import { LoggedAction } from '../core/hooks.js';
import { setTracer, tracer } from '../core/trace-hooks.js';
import { tell, Topic, warnOnce } from '../deadlock/inquiry.js';
import type { MessagingWithPorts } from '../ports/table.js';
import { MEMBERSHIP, type Membership } from '../launch/control.js';
import { currentMembership } from '../launch/membership.js';
import { home } from '../locks/home.js';
import { delayOptimization } from './compiler.js';
import { jobHooks } from './hooks.js';
import { callerOf, entryWarning, moduleUrl, poolThread } from './program.js';
import { type Main, oneAtATime, Rank, type RunOptions } from './rank.js';
import { startPoolManagerThread, ThreadHost } from '../threads/host.js';
import { setUpLocks, type RankSetup } from '../threads/setup.js';
import { connect, type Connection, type Layout } from '../engine/bootstrap.js';
import type { World } from './interfaces.js';

/**
 * Joins the job and runs `main` on this rank. Without a launcher the job has one rank.
 *
 * It resolves to what `main` returns, once `main` has returned on every rank and nothing is in
 * flight or running. Leftover receives are then dropped, port iterations end, and unreceived
 * messages get a warning.
 *
 * Each pool thread loads the module afresh, with module state of its own. There `run` serves
 * `spawn` and never resolves, so code that awaits it runs once per rank.
 *
 * @throws
 * - `ERR_ALREADY_RUNNING` if an earlier `run` has not ended.
 * - `ERR_LAUNCH` if the ranks cannot find each other.
 * @example
 * // inuk run -n 2 app.ts
 * const size = await run((world) => world.size);
 * console.log(size);
 * // prints: 2
 */
export function run<T>(
  main: (world: World) => T | PromiseLike<T>,
  options?: RunOptions,
): Promise<T> {
  if (poolThread.onRun) return new Promise(poolThread.onRun);
  const caller = options?.module === undefined ? callerOf(run) : undefined;
  return oneAtATime(main, options, () => {
    const isLaunched = MEMBERSHIP in globalThis;
    const link = options?.join ?? (isLaunched ? undefined : process.env.INUK_JOIN || undefined);
    return link === undefined ? runHere(main, options, caller) : join(main, link);
  });
}

async function join<T>(main: Main<T>, link: unknown): Promise<T> {
  if (jobHooks) {
    throw failure(
      'ERR_RECORDING',
      'a remote rank is not recorded by itself. Record the job that it joins.',
    );
  }
  return (await import('./join-from-node.js')).joinFromNode(main, link);
}

async function runHere<T>(
  main: Main<T>,
  options: RunOptions | undefined,
  caller: string | undefined,
): Promise<T> {
  checkRuntime();
  const journal = jobHooks?.journal;
  const membership = currentMembership();
  const { rank, size, assignment } = membership;
  const program = {
    module: moduleUrl(options?.module),
    isEntry: options?.module === undefined,
    argv: process.argv,
    assignment,
  };
  let connection: Connection | undefined;
  let host: ThreadHost | undefined;
  let endCompilerDelay: (() => void) | undefined;
  if (journal) {
    journal.job++;
    journal.loaded();
  }
  try {
    const env = journal?.isReplaying ? { INUK_TRANSPORT: 'shm' } : process.env;
    const { attachment, layout } = (connection = await inOrder(() => connect(membership, env)));
    const tracing = assignment?.isTraced
      ? (loadOwn('trace/tracer.js') as typeof import('../trace/tracer.js'))
      : undefined;
    const own = tracing?.startTracer(0, membership);
    const result = await new Rank({
      ...attachment,
      launcher: membership,
      setUpThreads(messaging) {
        if (size > 1 && layout.cpus <= 1) endCompilerDelay = delayOptimization(messaging.progress);
        const seen = surroundings(layout);
        const script = ownFile('job/thread.js').href;
        const setup = { ...seen, rank, size, script, program };
        setUpLocks(messaging, attachment);
        host = new ThreadHost(messaging, attachment, setup, (...args) => {
          checkNotBundled();
          warnOfJob(membership, messaging, entryWarning(program, caller));
          warnOfJob(membership, messaging, membership.bindingWarning?.());
          return startPoolManagerThread(...args);
        });
        return { ...seen, spawner: host.spawner };
      },
      atEdge: own && ((messaging) => own.atEdge(messaging, layout)),
      exit: (code) => process.exit(code),
      warn: (text) => process.emitWarning(text, 'InuktitutWarning'),
    }).serve(main);
    // Frames of ours may still be on their way, and a closed socket looks like a dead rank.
    await inOrder(
      () =>
        journal?.threadsSpent().then(() => membership.leave(result)) ?? membership.leave(result),
    );
    return result;
  } catch (error) {
    membership.fail(error);
    // A replay stays connected, since the other ranks and this rank's threads may not have got this
    // far.
    if (journal?.isReplaying) host = connection = undefined;
    throw error;
  } finally {
    endCompilerDelay?.();
    tracer?.flush();
    setTracer(undefined);
    home.leave();
    void host?.stop();
    connection?.close();
    if (connection) journal?.left();
  }
}

const warnings = new Set<string>();

/**
 * Prints a warning once for the whole job: through our own launcher, or else on rank 0. It is sent
 * without waiting for the event loop.
 */
function warnOfJob(
  membership: Membership,
  messaging: MessagingWithPorts,
  text: string | undefined,
): void {
  if (text === undefined || warnings.has(text)) return;
  warnings.add(text);
  if (membership.tell) membership.tell({ type: 'warning', text });
  else if (membership.rank === 0) warnOnce(text);
  else tell(messaging, 0, Topic.Warning, text);
}

function inOrder<T>(start: () => Promise<T>): Promise<T> {
  return jobHooks ? jobHooks.journal.inOrder(LoggedAction.Job, start) : start();
}

/**
 * Returns what the program can learn of where it runs. A replay gets the values of the recorded
 * run.
 */
function surroundings({
  links,
  ...layout
}: Layout): Pick<RankSetup, 'layout' | 'places' | 'limit'> {
  const look = (): Omit<Layout, 'links'> & { places: number; limit: number } => {
    const limit = maxThreads();
    const places = threadPlaces() ?? Math.min(Math.max(layout.cpus, 1), limit);
    return { ...layout, places, limit };
  };
  const { places, limit, ...seen } = jobHooks ? jobHooks.surroundings(look) : look();
  return { layout: { ...seen, links }, places, limit };
}
