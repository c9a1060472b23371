// Turns the options of a launch into a Plan, and checks them before any process is started.
import { existsSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { Writable } from 'node:stream';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { checkWhole, failure, invalid } from '../base/errors.js';
import { checkLimits, MAX_LOCAL_RANKS, MAX_THREADS } from '../base/limits.js';
import { EXPOSE_INTERNALS, TYPESCRIPT_FILE } from '../base/loader.js';
import { ownFile } from '../base/places.js';
import { checkCanRequireModules, checkRuntime } from '../base/support.js';
import { addon } from '../engine/addon.js';
import type { ExploreSettings, Settings } from '../replay/journal.js';
import { transportChoice, type TransportName } from '../engine/choice.js';
import type { Child } from './child.js';
import { JOURNAL_VARIABLE } from './control.js';
import { fellowTasks } from './foreign/detect.js';
import { type GatewayOptions, gatewayOptionsFor, type RemoteOptions } from './gateway/options.js';
import { slotsOf } from './hosts.js';
import { programPath, programsByRank } from './programs.js';
import { recordingFiles } from './recording.js';
import type { ReplayMonitor } from './replay-monitor.js';
import { type HostOptions, hostsFor, type Spread, spreadOver } from './spread.js';
import { checkWritable } from './writable.js';

// Slurm and Kubernetes also wait 30 s before they kill, and Docker less.
const DEFAULT_GRACE_MS = 30_000;

/** The options of {@linkcode launch}. Most are the flags of `inuk run`. */
export interface LaunchOptions extends HostOptions, RemoteOptions {
  /** How many ranks to start. */
  ranks: number;
  /** Between hosts, use only these interfaces or networks, such as 'ib0' or '192.0.2.0/24'. */
  interface?: string;
  /** The program's arguments. */
  args?: readonly string[];
  /** Other programs for some ranks, as in `{ 0: 'master.js', '1-3': 'worker.js' }`. */
  programs?: Readonly<Record<string, string | URL>>;
  /** Milliseconds for which ranks may go on after SIGTERM, before they are killed. Default: 30 s. */
  grace?: number;
  /** Copies the project to the other hosts, which then need no shared file system. */
  stage?: boolean;
  /**
   * How ranks reach each other. Default: `INUK_TRANSPORT`, or else 'auto', which is shared memory
   * within a host, and a hardware fabric or TCP between hosts.
   */
  transport?: 'auto' | TransportName;
  /** Ends the job at once. What is waiting for it then rejects with `ERR_ABORTED`. */
  signal?: AbortSignal;
  /** How many spawned threads run at once on each rank. Default: its share of the CPUs. */
  threads?: number;
  /** A directory to record the job in, for `inuk replay`. */
  record?: string;
  /** Also keeps the contents of messages there, so that one rank can be replayed alone. */
  recordData?: boolean;
  /** Keeps only the order of events, and not what I/O gave. A replay then does the I/O again. */
  recordOrderOnly?: boolean;
  /** A file for a timeline of the job: .html, .json (Trace Event) or .paje. */
  trace?: string;
  /** Starts each line of output with its rank. */
  tagOutput?: boolean;
  /** Flags for the Node of each rank. */
  nodeArgs?: readonly string[];
  /** Variables for the ranks, which are added to this process's environment. */
  env?: Readonly<Record<string, string | undefined>>;
  /** The ranks' working directory. Default: this process's. */
  cwd?: string;
  /** Where the ranks' stdout goes. Default: this process's stdout. */
  stdout?: OutputStream;
  /** Where the ranks' stderr goes. Default: this process's stderr. */
  stderr?: OutputStream;
}

/**
 * A Writable of Node's.
 *
 * @inline
 */
export interface OutputStream {
  readonly writable: boolean;
  write(chunk: Uint8Array): boolean;
}

/** @internal */
export interface Plan {
  /** The number of ranks, including remote ones. */
  readonly ranks: number;
  /** The options of the gateway for remote ranks, if the job has any. */
  readonly gatewayOptions: GatewayOptions | undefined;
  /** The ranks to start: all of them, except in a replay that leaves some out. */
  readonly started: readonly number[];
  /** The arguments of a rank's Node. `locate` gives the path that a file has on its host. */
  argvOf(rank: number, locate?: (path: string) => string): readonly string[];
  /** The files of the programs, and those of them that are TypeScript. */
  readonly programs: readonly string[];
  readonly typescript: readonly string[];
  readonly isStaged: boolean;
  readonly graceMs: number;
  /** Whether a rank gets a terminal where the launcher writes to one. */
  readonly hasTerminals: boolean;
  /** How the ranks are spread over hosts. Undefined if all run on this host. */
  readonly spread: Spread | undefined;
  /** The recording's directory, if the job is recorded. */
  readonly record: string | undefined;
  /** The trace's file, if the job is traced. */
  readonly trace: string | undefined;
  /**
   * The last rank, if that is the launcher's own process. The other ranks then do not keep that
   * process alive.
   */
  readonly embedder?: Child;
  /** The monitor of the replay, if the job is one. */
  readonly replayMonitor?: ReplayMonitor;
  /**
   * The file descriptor of the time board that the ranks share, if the job is explored on one host.
   */
  readonly timeBoard?: number;
  readonly env: NodeJS.ProcessEnv;
  readonly cwd: string;
  readonly tagOutput: boolean;
  readonly stdout: Writable;
  readonly stderr: Writable;
}

function strings(what: string, list: unknown = []): readonly string[] {
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return list;
  throw invalid(what, 'an array of strings', list);
}

function stream(what: string, given: unknown): Writable {
  if (typeof (given as Writable).write === 'function' && 'on' in (given as object))
    return given as Writable;
  throw invalid(what, 'a writable stream', given);
}

function traceFile(given: unknown, cwd: string): string {
  if (typeof given !== 'string' || !/\.(html|json|paje)$/.test(given))
    throw invalid('the file of a trace', 'named .html, .json or .paje', given);
  const path = resolve(cwd, given);
  checkWritable(path);
  return path;
}

function recordingIn(
  options: PlanOptions,
  env: NodeJS.ProcessEnv,
  cwd: string,
): Omit<Settings, 'size'> | undefined {
  const given = options.record ?? (env.INUK_RECORD || undefined);
  const hasData = options.recordData ?? env.INUK_RECORD_DATA === '1';
  const hasInputs = !(options.recordOrderOnly ?? env.INUK_RECORD_ORDER_ONLY === '1');
  if (given === undefined && !options.recordData && !options.recordOrderOnly) return undefined;
  if (given === undefined) {
    const flag = options.recordData ? '--record-data' : '--record-order-only';
    throw failure('ERR_INVALID_ARGUMENT', `${flag} needs --record, to say where.`);
  }
  if (typeof given !== 'string' || given === '')
    throw invalid('record', 'the path of a directory', given);
  return { directory: resolve(cwd, given), hasData, hasInputs };
}

/**
 * @internal The options of `makePlan`. Without `ranks`, the job gets one rank for each slot of its
 * hosts.
 */
export type PlanOptions = Omit<LaunchOptions, 'ranks'> & {
  ranks?: number;
  explore?: ExploreSettings;
  /** The file that threads load, if it is known not to be the program. */
  threadModule?: string;
  /** Whether the user has named the program of every rank in `programs`, and no other. */
  hasOnlyPrograms?: boolean;
};

/** @internal */
export function placeRanks(
  options: PlanOptions,
  isReplay = false,
): Pick<Plan, 'ranks' | 'spread' | 'cwd'> {
  const cwd = resolve(options.cwd ?? '');
  if (!existsSync(cwd)) throw failure('ERR_LAUNCH', `there is no directory ${cwd}.`);
  const found = isReplay ? undefined : hostsFor(options, process.env, cwd);
  const wanted = options.ranks ?? (found ? slotsOf(found.entries) : 1);
  const own = checkWhole('the number of ranks', wanted, 1, MAX_LOCAL_RANKS);
  const remote = checkWhole('remote', options.remote ?? 0, 0, MAX_LOCAL_RANKS);
  const given = Object.keys(options.env ?? {});
  const spread = found && spreadOver(found, own, given);
  return { ranks: own + remote, cwd, spread };
}

function checkAlone(): void {
  const tasks = fellowTasks(process.env);
  if (!tasks) return;
  throw failure(
    'ERR_LAUNCH',
    `another launcher has started ${tasks.count} of this one, and each would start a job of its own. ` +
      'Use inuk alone, or have that one start `node app.js` or `node --import inuktitut/register app.ts`.',
  );
}

/**
 * @internal Checks the options and returns the plan. If the job is to be recorded, this also
 * prepares the recording's directory.
 */
export function makePlan(
  module: string | URL,
  options: PlanOptions,
  replay?: { settings: Settings; preloaded: boolean },
): Plan {
  checkRuntime();
  checkAlone();
  const { ranks, spread, cwd } = placeRanks(options, replay !== undefined);
  const path = programPath(module, cwd);
  const own = ranks - (options.remote ?? 0);
  const paths = programsByRank(
    options.programs ?? {},
    options.hasOnlyPrograms ? undefined : path,
    own,
    cwd,
  );
  if (!paths.includes(path) && own === ranks && !replay)
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `no rank is left to run ${basename(path)}. Say how many ranks there are with -n.`,
    );
  const graceMs = checkWhole('grace', options.grace ?? DEFAULT_GRACE_MS, 0, 2 ** 31 - 1);
  const env = { ...process.env, ...options.env };
  env.INUK_TRANSPORT = options.transport
    ? transportChoice('the transport', options.transport)
    : transportChoice('INUK_TRANSPORT', env.INUK_TRANSPORT);
  if (options.threads !== undefined)
    env.INUK_THREADS = String(checkWhole('threads', options.threads, 1, MAX_THREADS));
  if (options.interface !== undefined)
    env.INUK_INTERFACE = strings('interface', [options.interface])[0];
  // Bad settings are reported once here, instead of by every rank.
  checkLimits(env);
  if (env.INUK_TRANSPORT !== 'auto' && env.INUK_TRANSPORT !== 'ws')
    addon(`the transport ${env.INUK_TRANSPORT}`);

  const [args, nodeArgs] = [strings('args', options.args), strings('nodeArgs', options.nodeArgs)];
  const stdout = stream('stdout', options.stdout ?? process.stdout);
  const stderr = stream('stderr', options.stderr ?? process.stderr);
  // The ranks need the terminal's width to draw the progress bar of a map.
  const terminal = stderr as Partial<NodeJS.WriteStream>;
  env.INUK_STDERR_COLUMNS = terminal.isTTY ? String(terminal.columns || 80) : undefined;
  const trace = options.trace === undefined ? undefined : traceFile(options.trace, cwd);
  const gatewayOptions = gatewayOptionsFor(options, cwd, path, args);
  const remote = gatewayOptions?.count;
  const recording = replay ? undefined : recordingIn(options, env, cwd);
  if (recording || replay || trace) checkCanRequireModules();
  if (recording || replay) addon('recording or replay');
  if (recording) {
    const { beginRecording, setAside, settingsIn } = recordingFiles();
    const [hasData, hasInputs] = [recording.hasData === true, recording.hasInputs === true];
    const command = {
      ranks,
      cwd,
      program: path,
      programs:
        options.programs &&
        Object.fromEntries(paths.flatMap((each, rank) => (each === path ? [] : [[rank, each]]))),
      args,
      nodeArgs,
      env: settingsIn(env, hasInputs),
      preloaded: true,
      hasData,
      hasInputs,
      remote,
    };
    if (!options.explore) setAside(recording.directory);
    beginRecording(recording.directory, command);
  }
  const settings =
    replay?.settings ??
    (recording && { ...recording, size: ranks, remote, explore: options.explore });
  env.INUK_RECORD = undefined;
  env[JOURNAL_VARIABLE] = settings && JSON.stringify(settings);

  const programs = [...new Set(paths)];
  const sourceOf = (program: string): string => options.threadModule ?? program;
  const isTypeScript = (program: string): boolean =>
    TYPESCRIPT_FILE.test(basename(sourceOf(program)));
  const argvOf = (rank: number, locate = (file: string): string => file): string[] => {
    const program = paths[rank] ?? path;
    const typescript = isTypeScript(program);
    const preload = (file: string): string =>
      `--import=${pathToFileURL(locate(fileURLToPath(ownFile(`launch/${file}`)))).href}`;
    return [
      '--enable-source-maps',
      preload('preload.js'),
      ...((typescript || settings) && process.version.startsWith('v20.') ? [EXPOSE_INTERNALS] : []),
      ...(typescript ? [preload('register.js')] : []),
      ...nodeArgs,
      ...(recording || replay?.preloaded ? [preload('preload-journal.js')] : []),
      locate(program),
      ...args,
    ];
  };
  return {
    ranks,
    gatewayOptions,
    started: Array.from({ length: ranks }, (_, rank) => rank),
    spread,
    argvOf,
    programs,
    typescript: programs.filter(isTypeScript).map(sourceOf),
    isStaged: options.stage === true && spread !== undefined,
    graceMs,
    // A recording without inputs cannot tell its replay that there was a terminal, so its ranks get
    // none.
    hasTerminals: !settings || settings.hasInputs === true,
    record: recording?.directory,
    trace,
    env,
    cwd,
    tagOutput: options.tagOutput === true,
    stdout,
    stderr,
  };
}
