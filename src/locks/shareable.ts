import { type Sharing, TRAVEL, type Travel } from '../wire/tags.js';
import { Cell } from './cell.js';
import { home } from './home.js';

/** What the threads of a rank share by passing it in the argument or the result of a `spawn`. */
export abstract class Shareable {
  /** @internal */
  readonly cell: Cell;
  /** @internal Names its class on the way to another thread. */
  abstract get kind(): string;

  /** @internal */
  constructor(state: number) {
    this.cell = new Cell(this, state);
  }

  /** @internal */
  [TRAVEL](sharing: Sharing | undefined): Travel {
    if (!sharing) return `a ${this.kind} (shared only by a spawn on its own rank)`;
    const { cell } = this;
    cell.check();
    if (cell.share()) this.moved(true);
    const { id } = cell.shared!;
    sharing.onSent(() => home.lot!.lend(id, true));
    return ['lock', [this.kind, id]];
  }

  /** @internal Its cell is now in native memory: a fresh place, or else one that has arrived. */
  moved(_fresh: boolean): void {}

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `${this.kind} {}`;
  }
}
