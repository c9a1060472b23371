// What a launcher and its agent on another host say to each other, through the remote shell's stdin
// and stdout. All but the agent's own path goes this way, so no shell sees it and no `ps` shows it.
import type { Readable, Writable } from 'node:stream';
import type { ChildSpec, Exit } from '../child.js';
import { eachLine, type ForwardedSignal } from '../control.js';
import type { Terminals } from '../stdio.js';

export const HEARTBEAT_MS = 1000;
/** A login may take this long. */
export const FIRST_SILENCE_SECONDS = 60;
export const STREAMS = ['stdout', 'stderr', 'reports'] as const;

export type AgentCommand =
  /** The host's own variables override `defaults`, and `overrides` override both. */
  | {
      readonly type: 'environment';
      readonly defaults: NodeJS.ProcessEnv;
      readonly overrides: NodeJS.ProcessEnv;
    }
  /** `returns` is a folder whose files are sent back when the rank has ended, and then removed. */
  | { readonly type: 'start'; readonly spec: ChildSpec; readonly returns?: string }
  | { readonly type: 'command'; readonly rank: number; readonly line: string }
  | { readonly type: 'signal' | 'forward'; readonly rank: number; readonly name: NodeJS.Signals }
  | { readonly type: 'resize'; readonly rank: number; readonly terminals: Terminals }
  /** The job has ended well, so what its ranks have started may go on. */
  | { readonly type: 'spareChildren' }
  /**
   * A piece of stdin, or without `data` its end. Each piece is answered by 'fed': with `isPeeked`,
   * only once the rank has read from it.
   */
  | {
      readonly type: 'stdin';
      readonly rank: number;
      readonly data?: string;
      readonly isPeeked?: boolean;
    };

export type AgentMessage =
  | { readonly type: 'beat' | 'fed' }
  | { readonly type: (typeof STREAMS)[number]; readonly rank: number; readonly data: string }
  | { readonly type: 'file'; readonly rank: number; readonly name: string; readonly data: string }
  | { readonly type: 'signalled'; readonly name: ForwardedSignal }
  | { readonly type: 'unstarted'; readonly text: string }
  | ({ readonly type: 'ended'; readonly rank: number } & Exit);

/** Sets our lines apart from whatever a login script prints. */
export const MARK = '\x1einuk ';

export function write(stream: Writable, message: AgentCommand | AgentMessage): void {
  if (stream.writable) stream.write(`${MARK}${JSON.stringify(message)}\n`);
}

export function read<T>(
  stream: Readable,
  onMessage: (message: T) => void,
  onNoise: (text: string) => void,
): void {
  eachLine(stream, (line) => {
    const at = line.indexOf(MARK);
    if (at !== 0) onNoise(at < 0 ? line : line.slice(0, at));
    if (at >= 0) onMessage(JSON.parse(line.slice(at + MARK.length)) as T);
  });
}
