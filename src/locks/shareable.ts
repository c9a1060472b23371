import type { ParkingLot } from '../engine/addon.js';
import { type Sharing, TRAVEL, type Travel } from '../wire/tags.js';
import { Cell } from './cell.js';
import { home } from './home.js';

/**
 * @internal The parking lots of the embedded jobs that this thread has open. It cannot wait in any of them.
 */
export const embeddedLots = new Set<ParkingLot>();
/** @internal */
export const ONLY_COUNTERS = 'of the lock classes, a pool and its host share only AtomicCounter';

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
    const lot = (sharing.lot ?? home.lot) as ParkingLot;
    if (sharing.lot && this.kind !== 'AtomicCounter') return `a ${this.kind} (${ONLY_COUNTERS})`;
    // Moving the lock would leave the threads that have it now with a copy.
    const isTaken =
      cell.shared && cell.shared.lot !== lot && (cell.lot || embeddedLots.has(cell.shared.lot));
    if (isTaken) return `an ${this.kind} that another pool or job shares`;
    if (cell.share(lot)) this.moved(true);
    const { id } = cell.shared!;
    sharing.onSent(() => lot.lend(id, true));
    return ['lock', [this.kind, id]];
  }

  /**
   * @internal Called once the cell is in native memory: new memory if `fresh`, or else that of a
   * lock that has arrived.
   */
  moved(_fresh: boolean): void {}

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `${this.kind} {}`;
  }
}
