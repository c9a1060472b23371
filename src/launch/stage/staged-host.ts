// Where a staged job's files are on one host, and how its part of a recording comes back.
import { randomUUID } from 'node:crypto';
import { appendFileSync, mkdirSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { JOURNAL_VARIABLE } from '../control.js';
import type { Plan } from '../plan.js';
import type { Needs } from './messages.js';

export class StagedHost {
  /** The path of Node on the host. */
  readonly node: string;
  /** The environment variables that differ on the host. */
  readonly env: NodeJS.ProcessEnv = {};
  private readonly folder: string;
  private readonly recording: string | undefined;

  constructor(
    { folder, node }: Needs,
    private readonly plan: Pick<Plan, 'record' | 'env'>,
  ) {
    this.node = node;
    this.folder = folder;
    this.recording = plan.record && `${folder}-recording-${randomUUID()}`;
    if (this.recording)
      this.env[JOURNAL_VARIABLE] = JSON.stringify({
        ...JSON.parse(plan.env[JOURNAL_VARIABLE]!),
        directory: this.recording,
      });
  }

  readonly locate = (path: string): string => join(this.folder, realpathSync(path));

  /** The folder on the host in which a rank records. */
  recordingOf(rank: number): string | undefined {
    return this.recording && join(this.recording, `rank-${rank}`);
  }

  /** Appends a piece of one of a rank's files to the launcher's copy of the recording. */
  append(rank: number, name: string, bytes: Buffer): void {
    const folder = join(this.plan.record!, `rank-${rank}`);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    appendFileSync(join(folder, basename(name)), bytes, { mode: 0o600 });
  }
}
