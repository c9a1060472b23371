// A rank's process, seen from whoever has started it on its host.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { messageOf } from '../base/errors.js';
import { PROCESS_ID } from '../base/platform.js';
import {
  type Assignment,
  ASSIGNMENT_VARIABLE,
  COMMAND_FD,
  isUserSignal,
  REPORT_FD,
} from './control.js';
import { removeFabricFiles } from './fabric-files.js';
import { HAS_GROUPS, isGroupAlive, signalGroup, signalTree, unrefProcess } from './processes.js';
import { nameProfiles } from './profiles.js';
import type { CleanupShell } from './cleanup-shell.js';
import { type StdioChannel, openOutput, openPipe, type Terminals } from './stdio.js';

// A child of the rank may hold its pipes open for ever.
const PIPES_LINGER_MS = 200;
const GROUP_POLL_MS = 100;

/** How to start one rank's process. It must survive JSON. */
export interface ChildSpec {
  readonly assignment: Omit<Assignment, 'launcher'>;
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly readsStdin: boolean;
  readonly terminals: Terminals;
}

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

export interface Child {
  readonly stdout: Readable;
  readonly stderr: Readable;
  readonly reports: Readable;
  /** Resolves when the process has exited. Its unread output is then no more than a pipe holds. */
  readonly exited: Promise<Exit>;
  /** Resolves once the rest of the output has been read. */
  readonly closed: Promise<void>;
  command(line: string): void;
  /** Signals the rank and its children. */
  signal(name: NodeJS.Signals): void;
  /** Passes on a signal that the launcher has got, unless its sender has reached the rank too. */
  forward?(name: NodeJS.Signals): void;
  resize?(terminals: Terminals): void;
  /** Stops the rank's process from keeping this process alive. */
  unref?(): void;
}

export interface ChildOptions {
  readonly env: NodeJS.ProcessEnv;
  /** Where stdin comes from, for a rank that reads it. */
  readonly stdin: 'inherit' | 'pipe';
  /** A descriptor that the rank gets as BOARD_FD. */
  readonly file?: number;
  readonly cleanupShell: CleanupShell;
}

export interface LocalChild extends Required<Child> {
  readonly stdin: Writable | null;
  /** Our end of the rank's stdin, if that is a real pipe. */
  readonly stdinDescriptor: number | undefined;
}

/** Starts a rank's process on this host. Rejects if the system cannot start it. */
export async function startChild(
  { assignment, argv, cwd, readsStdin, terminals }: ChildSpec,
  { env, stdin, file, cleanupShell }: ChildOptions,
): Promise<LocalChild> {
  const channels: (StdioChannel | undefined)[] = [];
  let child;
  try {
    channels.push(readsStdin && stdin === 'pipe' ? openPipe('input') : undefined);
    for (const index of [0, 1]) channels.push(openOutput(terminals[index]));
    const [input, output, errors] = channels.map((channel) => channel?.theirs);
    child = spawn(process.execPath, argv, {
      cwd,
      env: {
        ...env,
        INUK_RANK: String(assignment.rank),
        INUK_SIZE: String(assignment.size),
        [ASSIGNMENT_VARIABLE]: JSON.stringify({ ...assignment, launcher: PROCESS_ID }),
      },
      stdio: [
        input ?? (readsStdin ? stdin : 'ignore'),
        output ?? 'pipe',
        errors ?? 'pipe',
        'pipe',
        'pipe',
        ...(file ? [file] : []),
      ],
      // The rank leaves the terminal's process group, so that Ctrl-C reaches it only once: from the
      // launcher.
      detached: HAS_GROUPS,
    });
    await once(child, 'spawn');
  } catch (error) {
    for (const channel of channels) channel?.stream.destroy();
    throw error;
  } finally {
    for (const channel of channels) channel?.handedOver();
  }
  const flags = [...(env.NODE_OPTIONS?.split(/\s+/) ?? []), ...argv];
  child.once('exit', () => nameProfiles(assignment.rank, child.pid!, flags, cwd));
  if (env.INUK_TRANSPORT === 'ofi') child.once('exit', () => removeFabricFiles(child.pid!));
  return watch(child, channels, cleanupShell);
}

function watch(
  child: ChildProcess,
  channels: readonly (StdioChannel | undefined)[],
  cleanupShell: CleanupShell,
): LocalChild {
  const streams = child.stdio.map(
    (own, index) => channels[index]?.stream ?? (own as Socket | null),
  );
  const [stdin, stdout, stderr] = streams;
  // A broken pipe means that the rank has died, which its exit will tell.
  for (const stream of [child, ...streams]) stream?.on('error', () => {});
  cleanupShell.add(child.pid!);

  /** After SIGTERM or SIGHUP the rank's children share its grace period, which SIGKILL ends. */
  let waitsForChildren = false;
  const exited = new Promise<Exit>((resolve) =>
    child.once('exit', (code, signal) => resolve({ code, signal })),
  ).then(async (exit) => {
    const mustWait = (): boolean => waitsForChildren && isGroupAlive(child.pid!);
    while (mustWait()) await new Promise((resolve) => setTimeout(resolve, GROUP_POLL_MS));
    waitsForChildren = false;
    return exit;
  });
  const allRead = Promise.all(
    [stdout, stderr, streams[REPORT_FD]].map(
      (stream) => new Promise((resolve) => stream!.once('close', resolve)),
    ),
  );
  const closed = exited.then(async () => {
    let timer: NodeJS.Timeout | undefined;
    cleanupShell.exited(child.pid!);
    for (const channel of channels) channel?.drain?.();
    // The immediate lets the event loop poll the pipes once more.
    const lingered = new Promise(
      (resolve) => (timer = setTimeout(() => setImmediate(resolve), PIPES_LINGER_MS)),
    );
    await Promise.race([allRead, lingered]);
    clearTimeout(timer);
    for (const stream of streams) stream?.destroy();
  });
  return {
    stdin,
    stdinDescriptor: channels[0]?.ours,
    stdout: stdout!,
    stderr: stderr!,
    reports: streams[REPORT_FD]!,
    exited,
    closed,
    command: (line) => void streams[COMMAND_FD]!.write(`${line}\n`),
    signal(name) {
      if (name === 'SIGKILL' && waitsForChildren) {
        waitsForChildren = false;
        signalGroup(child.pid!, name);
      }
      signalTree(child, name);
    },
    async forward(name) {
      const isRunning = child.exitCode === null && child.signalCode === null;
      waitsForChildren ||= isRunning && (name === 'SIGTERM' || name === 'SIGHUP');
      if (await cleanupShell.hasReachedAll(name)) return;
      // SIGUSR1 and SIGUSR2 go to the rank alone, since they would kill its children.
      if (isUserSignal(name)) child.kill(name);
      else signalTree(child, name);
    },
    resize(terminals) {
      terminals.forEach((size, index) => size && channels[index + 1]?.resize?.(size));
      signalTree(child, 'SIGWINCH');
    },
    unref() {
      unrefProcess(child);
      for (const channel of channels) channel?.stream.unref();
    },
  };
}

export function whyUnstarted(rank: number, error: unknown): string {
  const hint = /EMFILE/.test(messageOf(error)) ? ' Raise the limit with `ulimit -n`.' : '';
  return `rank ${rank} could not be started: ${messageOf(error)}.${hint}`;
}
