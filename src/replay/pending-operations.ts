// The operations of a replayed thread that have not finished, by ordinal.
import { Site } from '../base/stack.js';
import type { Operation } from '../core/request.js';

const MAX_NAMED = 4;

export class PendingOperations {
  private readonly all = new Map<
    number,
    { operation: Operation<unknown>; site: Site | undefined }
  >();

  /** With `sited`, also captures where in the program the operation began. */
  add(operation: Operation<unknown>, sited: boolean): void {
    const { ordinal } = operation;
    this.all.set(ordinal, { operation, site: sited ? new Site() : undefined });
    operation.watch(() => this.all.delete(ordinal));
  }

  get(ordinal: number): Operation<unknown> | undefined {
    return this.all.get(ordinal)?.operation;
  }

  describe(): string[] {
    const waits: string[] = [];
    for (const { operation, site } of this.all.values()) {
      const what = operation.describe();
      if (!what) continue;
      if (waits.length === MAX_NAMED) return [...waits, 'and more'];
      const line = site?.line;
      waits.push(line ? `${what} (${line})` : what);
    }
    return waits;
  }
}
