// The parts of a window that a remote rank is a member of, in a run that is recorded or replayed.
//
// A replay has no remote rank, so it performs no access at all. The recording keeps the result of
// each access, and a WindowShadow keeps the contents of this rank's own part.
import { outcomeOf, unwrap } from '../base/outcome.js';
import type { Journal } from './journal.js';
import { Fact } from './log/symbols.js';
import { WindowShadow } from './window-shadow.js';
import { copyArray, type NumericArray } from '../wire/arrays.js';
import type { Accessor } from '../rma/accessor.js';
import type { JournaledParts } from '../rma/hooks.js';
import type { WindowShape } from '../rma/shape.js';

export class KeptParts implements JournaledParts {
  private readonly shadow: WindowShadow;

  constructor(
    private readonly journal: Journal,
    private readonly accessor: Accessor,
    private readonly shape: WindowShape,
  ) {
    this.shadow = new WindowShadow(new Uint8Array(accessor.native.memory(shape.parts[shape.rank])));
    if (journal.life.thread === 0) journal.shadows.add(this.shadow);
  }

  perform(rank: number, data: NumericArray, into: NumericArray | undefined): void {
    const { accessor, journal, shape } = this;
    const access = (): NumericArray | undefined => {
      if (shape.mapped[rank] !== undefined) accessor.apply(data);
      else accessor.requestNow(shape, rank, data, into);
      return into;
    };
    if (into === undefined) journal.digest(data);
    const result = unwrap(journal.outcome(Fact.Access, () => outcomeOf(access)));
    if (into !== undefined) copyArray(into, result as NumericArray);
    journal.refresh();
  }

  meet(): void {
    this.journal.refresh();
  }

  close(): void {
    this.journal.shadows.delete(this.shadow);
  }
}
