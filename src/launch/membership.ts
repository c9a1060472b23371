// A rank's connection to whatever started it: our launcher, or nothing.
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { codeOf } from '../base/errors.js';
import { isListenedFor } from '../base/signals.js';
import { net } from '../base/places.js';
import type { WaitSnapshot } from '../deadlock/wait-snapshot.js';
import { system } from '../engine/system.js';
import { encodeBytes } from '../wire/encoder.js';
import { explain } from './explain.js';
import {
  type Assignment,
  COMMAND_FD,
  STATUS_REQUEST,
  FORWARDED_SIGNALS,
  type ForwardedSignal,
  MEMBERSHIP,
  type Membership,
  readLines,
  type OwnLauncherReport,
  type Report,
  REPORT_FD,
} from './control.js';

export function currentMembership(): Membership {
  return (Reflect.get(globalThis, MEMBERSHIP) as Membership | undefined) ?? alone;
}

/** A job of one rank, which listens to nobody and so has no use for a secret. */
export const alone: Membership = {
  rank: 0,
  size: 1,
  secret: async () => new Uint8Array(16),
  exchange: async (value) => [value],
  leave: async () => {},
  fail() {},
  abort() {},
};

function toBase64(value: unknown): string {
  const bytes = encodeBytes(value);
  return Buffer.from(bytes.buffer, 0, bytes.length).toString('base64');
}

/** A rank of `inuk run` or `launch`. */
export class Launched implements Membership {
  readonly rank: number;
  readonly size: number;
  readonly host: string | undefined;
  readonly parent: number;
  private commands: Socket | undefined;
  private onCommand: (value: unknown) => void = () => {};
  private answerStatusRequest = (): void => {};
  private key: Promise<Uint8Array> | undefined;

  constructor(readonly assignment: Assignment) {
    this.rank = assignment.rank;
    this.size = assignment.size;
    this.parent = assignment.launcher;
    this.host = assignment.host;
  }

  secret(): Promise<Uint8Array> {
    return (this.key ??= this.nextCommand<string>().then((hex) => Buffer.from(hex, 'hex')));
  }

  exchange<T>(value: T): Promise<T[]> {
    this.report({ type: 'exchange', value });
    return this.nextCommand();
  }

  async leave(result: unknown): Promise<void> {
    this.report({
      type: 'leave',
      result: this.assignment.wantsResult ? toBase64(result) : undefined,
    });
    await this.nextCommand();
  }

  fail(thrown: unknown): void {
    let error;
    try {
      if (this.assignment.wantsResult) error = toBase64(thrown);
    } catch {
      // If the value cannot be encoded, its text is enough.
    }
    const code = codeOf(thrown);
    this.report({ type: 'failed', text: explain(thrown), code: String(code), error });
  }

  abort(code: number): void {
    this.report({ type: 'abort', code });
  }

  tell(remark: OwnLauncherReport): void {
    this.report(remark);
  }

  mayOutlivePeers(): boolean {
    return FORWARDED_SIGNALS.some(isListenedFor);
  }

  /** Keeps the launcher told which signals the program listens for. */
  reportListeners(): void {
    const report = (name: ForwardedSignal, isAdded: boolean): void => {
      if (!FORWARDED_SIGNALS.includes(name)) return;
      const signals = FORWARDED_SIGNALS.filter(
        (each) => isListenedFor(each) || (isAdded && each === name),
      );
      this.report({ type: 'listens', signals });
    };
    const events: NodeJS.EventEmitter = process;
    events.on('newListener', (name: ForwardedSignal) => report(name, true));
    events.on('removeListener', (name: ForwardedSignal) => report(name, false));
  }

  onStatusRequest(listener: (answer: (snapshots: WaitSnapshot[]) => void) => void): void {
    this.answerStatusRequest = () =>
      listener((snapshots) => this.report({ type: 'snapshots', snapshots }));
  }

  onLongWait(): void {
    this.report({ type: 'long-wait' });
  }

  poll(): void {
    // On Windows the read may block. In the middle of a job the only command is a status request.
    if (process.platform === 'win32') return;
    try {
      if (readSync(COMMAND_FD, Buffer.alloc(4096)) > 0) this.answerStatusRequest();
    } catch {
      // No command is waiting.
    }
  }

  private report(report: Report): void {
    system().writeWhole(REPORT_FD, Buffer.from(`${JSON.stringify(report)}\n`));
  }

  private nextCommand<T>(): Promise<T> {
    if (!this.commands) {
      this.commands = new (net().Socket)({ fd: COMMAND_FD, readable: true, writable: false });
      readLines(this.commands, (value) =>
        value === STATUS_REQUEST ? this.answerStatusRequest() : this.onCommand(value),
      );
    }
    const commands = this.commands.ref();
    return new Promise((resolve) => {
      this.onCommand = (value) => {
        commands.unref();
        resolve(value as T);
      };
    });
  }
}
