// What a thread and its rank's hub say to each other.
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** One end of a thread's connection. */
export interface HubConnection {
  readonly thread: number;
  /** For batches of frames both ways, and for calls. */
  readonly port: MessagePort;
  /** For the answers to calls. */
  readonly answers: MessagePort;
  /** Shared. The words of Bell. */
  readonly bell: Int32Array;
}

/**
 * Indexes of the shared counters: messages that the hub has posted, messages that the thread has
 * taken, answers to calls, and messages that the thread has sent.
 */
export const Bell = { Posted: 0, Taken: 1, Answered: 2, Sent: 3 } as const;

export function makeConnection(thread: number): [HubConnection, HubConnection] {
  const [frames, answers] = [new MessageChannel(), new MessageChannel()];
  const bell = new Int32Array(new SharedArrayBuffer(16));
  return [
    { thread, port: frames.port1, answers: answers.port1, bell },
    { thread, port: frames.port2, answers: answers.port2, bell },
  ];
}

export function portsOf({ port, answers }: HubConnection): MessagePort[] {
  return [port, answers];
}

export type Call = readonly [service: string, method: string, args: unknown[], isAnswered: boolean];
export type ToHub = ArrayBuffer | Call;
/** A batch of frames, or the parts of a large message that has been fetched. */
export type FromHub = ArrayBuffer | readonly [pull: number, parts: ArrayBuffer[]];
export type Reply =
  readonly [failed: false, value: unknown] | readonly [failed: true, text: string];

export interface HubSetup {
  readonly rank: number;
  readonly secret: Uint8Array;
  readonly connection: HubConnection;
  /** The pid of a process whose exit must end this process too. */
  readonly parent: number | undefined;
}
