// What a launcher and its agent on another host say to each other, through the remote shell's stdin
// and stdout. All but the agent's own path goes this way, so no shell sees it and no `ps` shows it.
import type { Readable, Writable } from 'node:stream';
import type { ChildSpec, Exit } from '../child.js';
import { eachLine } from '../control.js';

export const HEARTBEAT_MS = 1000;
export const STREAMS = ['stdout', 'stderr', 'reports'] as const;

export type Order =
  /** The host's own variables stand between the two. */
  | {
      readonly type: 'environment';
      readonly defaults: NodeJS.ProcessEnv;
      readonly overrides: NodeJS.ProcessEnv;
    }
  | { readonly type: 'start'; readonly spec: ChildSpec }
  | { readonly type: 'command'; readonly rank: number; readonly line: string }
  | { readonly type: 'signal'; readonly rank: number; readonly name: NodeJS.Signals }
  | { readonly type: 'endChildren'; readonly rank: number }
  /** With no data, its end. Each is answered by 'fed'. */
  | { readonly type: 'stdin'; readonly rank: number; readonly data?: string };

export type News =
  | { readonly type: 'beat' | 'fed' }
  | { readonly type: (typeof STREAMS)[number]; readonly rank: number; readonly data: string }
  | { readonly type: 'unstarted'; readonly text: string }
  | ({ readonly type: 'ended'; readonly rank: number } & Exit);

/** Sets our lines apart from whatever a login script prints. */
const MARK = '\x1einuk ';

export function write(stream: Writable, message: Order | News): void {
  if (stream.writable) stream.write(`${MARK}${JSON.stringify(message)}\n`);
}

export function read<T extends Order | News>(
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
