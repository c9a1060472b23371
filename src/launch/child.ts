// A rank's process, seen from whoever has started it on its host.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { messageOf } from '../base/errors.js';
import { PROCESS_ID } from '../base/platform.js';
import { type Assignment, ASSIGNMENT_VARIABLE, COMMAND_FD, REPORT_FD } from './control.js';
import { nameProfiles } from './profiles.js';

// A child of the rank may hold its pipes open for ever.
const PIPES_LINGER_MS = 200;

/** It must survive JSON. */
export interface ChildSpec {
  readonly assignment: Omit<Assignment, 'launcher'>;
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly readsStdin: boolean;
}

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

export interface Child {
  readonly stdout: Readable;
  readonly stderr: Readable;
  readonly reports: Readable;
  /** What is left of its output is then no more than a pipe holds. */
  readonly exited: Promise<Exit>;
  /** After that output has been read. */
  readonly closed: Promise<void>;
  command(line: string): void;
  /** Its children get the signal too. */
  signal(name: NodeJS.Signals): void;
  /** For a rank that has only just ended, so that its id cannot be another's yet. */
  endChildren(): void;
  /** From now on it does not keep this process alive. */
  unref?(): void;
}

export interface ChildOptions {
  readonly env: NodeJS.ProcessEnv;
  /** For a rank that reads it. */
  readonly stdin: 'inherit' | 'pipe';
  /** It gets this as BOARD_FD. */
  readonly file?: number;
}

/** Rejects, with words for the user, if the system cannot start it. */
export async function startChild(
  { assignment, argv, cwd, readsStdin }: ChildSpec,
  { env, stdin, file }: ChildOptions,
): Promise<Child & { readonly stdin: Writable | null }> {
  const child = spawn(process.execPath, argv, {
    cwd,
    env: {
      ...env,
      INUK_RANK: String(assignment.rank),
      INUK_SIZE: String(assignment.size),
      [ASSIGNMENT_VARIABLE]: JSON.stringify({ ...assignment, launcher: PROCESS_ID }),
    },
    stdio: [readsStdin ? stdin : 'ignore', 'pipe', 'pipe', 'pipe', 'pipe', ...(file ? [file] : [])],
    // Out of the terminal's process group, so that Ctrl-C reaches it once: from the launcher.
    detached: true,
  });
  await new Promise((resolve, reject) => child.once('spawn', resolve).once('error', reject));
  // A broken pipe means that the rank has died, which its exit will tell.
  for (const stream of child.stdio) stream?.on('error', () => {});

  const exited = new Promise<Exit>((resolve) =>
    child.once('exit', (code, signal) => resolve({ code, signal })),
  );
  const flags = [...(env.NODE_OPTIONS?.split(/\s+/) ?? []), ...argv];
  child.once('exit', () => nameProfiles(assignment.rank, child.pid!, flags, cwd));
  const closed = new Promise<void>((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    // The immediate comes after one more look at the pipes.
    child.once('exit', () => (timer = setTimeout(() => setImmediate(resolve), PIPES_LINGER_MS)));
    child.once('close', () => (clearTimeout(timer), resolve()));
  }).then(() => child.stdio.forEach((stream) => stream?.destroy()));
  const signalGroup = (name: NodeJS.Signals): void => {
    try {
      process.kill(-child.pid!, name);
    } catch {
      // Nothing is left of it.
    }
  };
  return {
    stdin: child.stdin,
    stdout: child.stdout!,
    stderr: child.stderr!,
    reports: child.stdio[REPORT_FD] as Readable,
    exited,
    closed,
    command: (line) => void (child.stdio[COMMAND_FD] as Writable).write(`${line}\n`),
    signal: (name) =>
      void (child.exitCode === null && child.signalCode === null && signalGroup(name)),
    endChildren: () => signalGroup('SIGTERM'),
    unref: () => unrefProcess(child),
  };
}

export function unrefProcess(child: ChildProcess): void {
  child.unref();
  for (const pipe of child.stdio) (pipe as Socket | null)?.unref();
}

export function whyUnstarted(rank: number, error: unknown): string {
  const hint = /EMFILE/.test(messageOf(error)) ? ' Raise the limit with `ulimit -n`.' : '';
  return `rank ${rank} could not be started: ${messageOf(error)}.${hint}`;
}
