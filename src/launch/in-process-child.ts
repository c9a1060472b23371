// A rank that the launcher serves from its own process. The supervisor treats it as any other process.
import { PassThrough } from 'node:stream';
import { jobEnded } from '../base/errors.js';
import type { Child, Exit } from './child.js';
import { STATUS_REQUEST, type Report } from './control.js';

export class InProcessChild implements Child {
  readonly stdout = new PassThrough();
  readonly stderr = new PassThrough();
  readonly reports = new PassThrough();
  readonly exited: Promise<Exit>;
  readonly closed: Promise<void>;
  private resolveExit: ((exit: Exit) => void) | undefined;
  private onCommand!: (value: never) => void;

  constructor() {
    this.exited = new Promise((resolve) => (this.resolveExit = resolve));
    this.closed = this.exited.then(
      () => new Promise((resolve) => this.reports.end().once('end', resolve)),
    );
  }

  protected get isRunning(): boolean {
    return this.resolveExit !== undefined;
  }

  command(line: string): void {
    const value: unknown = JSON.parse(line);
    if (value !== STATUS_REQUEST) this.onCommand(value as never);
  }

  /** Any signal ends only this rank's part in the job, and not the launcher's process. */
  signal(_name: NodeJS.Signals): void {
    this.exit();
  }

  report(report: Report): void {
    if (this.isRunning) this.reports.write(`${JSON.stringify(report)}\n`);
  }

  /** Resolves to the supervisor's next command, or rejects if `jobEnd` comes first. */
  nextCommand<T>(jobEnd?: Promise<unknown>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onCommand = resolve;
      void jobEnd?.then(() => reject(jobEnded()));
    });
  }

  protected exit(): void {
    this.resolveExit?.({ code: 0, signal: null });
    this.resolveExit = undefined;
  }
}
