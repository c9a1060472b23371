// A rank of srun, mpiexec or mpirun.
import { writeSync } from 'node:fs';
import { codeOf, failure } from '../../base/errors.js';
import { fromAddon, type Store } from '../../engine/addon.js';
import { pause } from '../../core/clock.js';
import type { Membership } from '../control.js';
import { explain } from '../explain.js';
import { isBoundToOneCore } from './ancestors.js';

// A lost connection is only a symptom. The rank that knows the cause usually ends the job within
// this time.
const SYMPTOM_WAIT_MS = 500;
// A launcher that is told to abort drops the output that it has not read yet.
const OUTPUT_FLUSH_MS = 100;

/** What a rank that exits gives to an exchange, in place of a value. */
const GONE = 0;
/** What native/net/pmix_keep_alive.h gives for a rank that is still busy. It is no base64url. */
const NOT_YET = '.';

export class ForeignTask implements Membership {
  readonly rank: number;
  readonly size: number;
  /**
   * The launcher may let the job go on when a task dies. Slurm does, unless it is told otherwise.
   */
  readonly overlooksDeaths = true;
  /**
   * Saved now, since a recorded program's function is wrapped later, and the secret must not be
   * recorded.
   */
  private readonly randomBytes = process.getBuiltinModule('node:crypto').randomBytes;
  private rounds = 0;
  private state: 'outside' | 'in a job' | 'aborted' = 'outside';

  private keepAlive: { stop(): number } | undefined;

  /** With `fencesTimeOut`, a rank must join a fence now and then for as long as others may wait. */
  constructor(
    private readonly store: Store,
    private readonly launcher: number,
    private readonly fencesTimeOut: boolean,
  ) {
    this.rank = store.rank;
    this.size = store.size;
    this.goOutside();
  }

  /** Agreeing on the secret is the first exchange of a job. */
  async secret(): Promise<Uint8Array> {
    this.state = 'in a job';
    const [hex] = await this.exchange(this.rank === 0 ? this.randomBytes(16).toString('hex') : '');
    return Buffer.from(hex, 'hex');
  }

  async exchange<T>(value: T): Promise<T[]> {
    try {
      return this.gather([value]).map((encoded, rank) => {
        const found = JSON.parse(Buffer.from(encoded, 'base64url').toString());
        if (found !== GONE) return found[0] as T;
        const text = `rank ${rank} exited without calling run, while other ranks wait for it there.`;
        throw failure('ERR_RANK_FAILED', text);
      });
    } catch (error) {
      throw fromAddon(error);
    }
  }

  async leave(): Promise<void> {
    this.store.fence();
    this.goOutside();
  }

  bindingWarning(): string | undefined {
    if (!isBoundToOneCore(this.launcher)) return undefined;
    return (
      'warning: the launcher has bound each rank to one core, which all its threads share. ' +
      'For more, give mpirun `--bind-to none` or `--map-by slot:PE=4`, or srun `--cpus-per-task=4`.'
    );
  }

  fail(error: unknown): void {
    if (codeOf(error) === 'ERR_PEER_LOST') pause(SYMPTOM_WAIT_MS);
    this.end(`failed:\n${explain(error)}`, 1);
  }

  abort(code: number): void {
    this.end(`aborted the job with exit code ${code}.`, code);
  }

  /** Call as the process exits. */
  exit(code: number): void {
    if (this.state === 'in a job')
      this.end(`exited with code ${code} before the job had ended.`, code || 1);
    if (this.state === 'aborted') return;
    // Any rank that calls `run` now learns that this one never will.
    if (this.keepAlive) this.gather(GONE);
    else this.offer(GONE);
    this.store.finalize();
  }

  private goOutside(): void {
    this.state = 'outside';
    if (this.fencesTimeOut && this.size > 1) this.keepAlive = this.store.keepAlive?.(this.rounds);
  }

  /** Gives what each rank has put, once none is busy any more. */
  private gather(value: unknown): string[] {
    this.rounds = this.keepAlive?.stop() ?? this.rounds;
    this.keepAlive = undefined;
    for (;;) {
      const key = this.offer(value);
      const texts = Array.from({ length: this.size }, (_, rank) => this.store.get(rank, key));
      if (!texts.includes(NOT_YET)) return texts;
    }
  }

  /**
   * Puts this rank's value and fences. Returns the key under which every rank has now put its
   * value.
   */
  private offer(value: unknown): string {
    const key = `inuk${this.rounds++}`;
    this.store.put(key, Buffer.from(JSON.stringify(value)).toString('base64url'));
    this.store.fence();
    return key;
  }

  private end(how: string, code: number): void {
    if (this.state === 'aborted') return;
    this.state = 'aborted';
    writeSync(2, `inuk: rank ${this.rank} ${how}\n`);
    pause(OUTPUT_FLUSH_MS);
    this.store.abort(code);
  }
}
