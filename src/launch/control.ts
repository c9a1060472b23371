// What a launcher and its ranks say to each other: one JSON value to a line.
import type { Readable } from 'node:stream';
import type { StatusListener, WaitSnapshot } from '../deadlock/wait-snapshot.js';
import type { ThreadReport } from '../replay/heartbeat.js';
import type { TraceReport } from '../trace/rows.js';
import type { Rendezvous } from '../engine/rendezvous.js';

/**
 * A rank reads COMMAND_FD and writes REPORT_FD. They are separate pipes so that writes can block.
 */
export const COMMAND_FD = 3;
export const REPORT_FD = 4;

/** Holds an Assignment. The rank removes it, so that its own children are not taken for ranks. */
export const ASSIGNMENT_VARIABLE = 'INUK_ASSIGNMENT';

/** Set in a rank, to tell its descendants which launchers' variables are not about them. */
export const IN_RANK_VARIABLE = 'INUK_IN_RANK';

/** Holds the Settings of a job that is recorded or replayed. The rank removes it too. */
export const JOURNAL_VARIABLE = 'INUK_JOURNAL';

/** A line on a rank's stderr. What follows it is the cause of that rank's death. */
export const CAUSE_MARKER = '\0inuk: the cause follows\n';

/** The signals that a launcher passes on. */
export const FORWARDED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;
export type ForwardedSignal = (typeof FORWARDED_SIGNALS)[number];

/**
 * Whether it is SIGUSR1 or SIGUSR2. Such a signal ends nothing, and goes only to the ranks that
 * listen for it.
 */
export function isUserSignal(name: string): boolean {
  return name.startsWith('SIGUSR');
}

export interface Assignment {
  readonly rank: number;
  readonly size: number;
  /** The process id of the rank's parent: the launcher, or its agent on this host. */
  readonly launcher: number;
  readonly host?: string;
  readonly wantsResult: boolean;
  readonly isTraced?: boolean;
}

export type Report =
  /**
   * 'exchange' and 'leave' are each answered once every rank has sent one. A rank is in the job
   * between the two.
   */
  | { readonly type: 'exchange'; readonly value: unknown }
  | { readonly type: 'leave'; readonly result?: string }
  | {
      readonly type: 'failed';
      readonly text: string;
      readonly code?: string;
      readonly error?: string;
    }
  /** A remote rank's connection is lost. */
  | { readonly type: 'lost'; readonly why: string }
  | { readonly type: 'abort'; readonly code: number }
  /** The rank has begun or ceased to listen for a signal. */
  | { readonly type: 'listens'; readonly signals: readonly ForwardedSignal[] }
  | OwnLauncherReport;

/** The reports that only our own launcher accepts. */
export type OwnLauncherReport =
  | { readonly type: 'replay'; readonly report: ThreadReport }
  | { readonly type: 'snapshots'; readonly snapshots: readonly WaitSnapshot[] }
  | { readonly type: 'long-wait' }
  | { readonly type: 'warning'; readonly text: string }
  | TraceReport;

/** A command that may come at any time. It asks for wait snapshots. */
export const STATUS_REQUEST = '?';

/** A rank's side of its launcher. */
export interface Membership extends Rendezvous, StatusListener {
  /** The rank's assignment, with which any of its threads can report to the launcher by itself. */
  readonly assignment?: Assignment;
  /** Finishes once no rank needs this one any more. */
  leave(result: unknown): Promise<void>;
  /** Ends the job. */
  fail(error: unknown): void;
  abort(code: number): void;
  /** Whether the program may be saving its state after a signal that has ended another rank. */
  mayOutlivePeers?(): boolean;
  /**
   * Returns a warning if a foreign launcher has bound the rank, and so all its threads, to one
   * core.
   */
  bindingWarning?(): string | undefined;
  /** Sends a report to the launcher. Only ranks of our own launcher have this method. */
  tell?(remark: OwnLauncherReport): void;
}

/**
 * The key of the Membership on globalThis. It is global because the launcher may be another copy of
 * the package than the program's.
 */
export const MEMBERSHIP = Symbol.for('inuktitut.membership');

export function readLines(stream: Readable, onValue: (value: unknown) => void): void {
  eachLine(stream, (line) => onValue(JSON.parse(line)));
}

export function eachLine(stream: Readable, onLine: (line: string) => void): void {
  let pending = '';
  stream.setEncoding('utf8').on('data', (chunk: string) => {
    const lines = chunk.split('\n');
    lines[0] = pending + lines[0];
    pending = lines.pop()!;
    for (const line of lines) onLine(line);
  });
}
