import { type Driver, Operation, type Pending } from './request.js';

/** Finishes when all of its parts have, or one has failed. Unlike Promise.all it needs no microtask. */
export class WhenAll<T> extends Operation<T> {
  private readonly unfinished: Operation<unknown>[];

  constructor(driver: Driver, parts: readonly Pending<unknown>[], make: (results: unknown[]) => T) {
    super(driver);
    this.unfinished = parts.filter((part) => part instanceof Operation);
    let left = this.unfinished.length + 1;
    const take = (part?: Operation<unknown>): void => {
      try {
        part?.result();
        if (--left > 0 || this.finished) return;
        this.succeed(
          make(parts.map((each) => (each instanceof Operation ? each.result() : undefined))),
        );
      } catch (error) {
        this.fail(error);
      }
    };
    for (const part of this.unfinished) part.whenFinished(() => take(part));
    take();
  }

  override abandon(): boolean {
    return true;
  }

  override describe(): string {
    return this.unfinished.find((part) => !part.finished)?.describe() ?? '';
  }

  override selfDependency(): string | undefined {
    return this.unfinished.map((part) => part.selfDependency()).find(Boolean);
  }
}
