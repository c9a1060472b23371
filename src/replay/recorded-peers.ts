// Plays back, from their data logs, the ranks that a replay does not run: the remote ones, or all
// but one.
import { type Address, addressOf, type Frame, Kind } from '../wire/frame.js';
import { DataReader, type Envelope } from './data.js';
import type { Journal } from './journal.js';

export class RecordedPeers {
  private readonly self: Address;
  private readonly messages = new Map<Address, DataReader>();
  private readonly tasks = new Map<Address, DataReader>();
  private outcomes: DataReader | undefined = undefined;

  constructor(private readonly journal: Journal) {
    this.self = addressOf(journal.life.rank, journal.life.thread);
  }

  message(source: Address): Frame | undefined {
    const { journal } = this;
    return this.readerOf(this.messages, source).message(
      (sent) => this.isFor(this.self, sent) && !journal.tasks?.isStale({ ...sent, source }),
    );
  }

  task(source: Address, id: number): Frame | undefined {
    const main = addressOf(this.journal.life.rank, 0);
    const find = (): Frame | undefined =>
      this.readerOf(this.tasks, source).message(
        (sent) => this.isFor(main, sent) && sent.kind === Kind.Spawn && sent.argument === id,
      );
    // A thread does not always get its tasks in the order of their spawns.
    return find() ?? (this.tasks.delete(source), find());
  }

  /** The recorded outcome of this thread's next collective. */
  outcome(): Uint8Array | undefined {
    return (this.outcomes ??= new DataReader(this.journal.settings.directory, this.self)).outcome();
  }

  private isFor(address: Address, { to, job }: Envelope): boolean {
    return to === address && job === this.journal.job;
  }

  private readerOf(readers: Map<Address, DataReader>, source: Address): DataReader {
    if (!readers.has(source))
      readers.set(source, new DataReader(this.journal.settings.directory, source));
    return readers.get(source)!;
  }
}
