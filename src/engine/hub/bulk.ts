// Large messages. A hub keeps what its threads offer, and streams it to whichever hub pulls it.
import { malformed } from '../../wire/bytes.js';
import { addressOf, Kind } from '../../wire/frame.js';
import { TransferTable } from '../transfers.js';
import { HubOp, HUB_THREAD, numbers, numbersIn, type Router } from './batch.js';

export const PIECE_BYTES = 128 << 10;

interface OfferedParts {
  readonly thread: number;
  readonly parts: readonly ArrayBuffer[];
}

interface Pull {
  readonly parts: ArrayBuffer[];
  missing: number;
  onFetched(parts: ArrayBuffer[]): void;
}

export interface BulkRouter extends Router {
  /** Sends what `pieces` gives, as fast as that rank takes it and no faster. */
  stream(rank: number, pieces: Iterator<[head: Uint8Array, tail: Uint8Array]>): void;
}

export class Bulk {
  private readonly offers = new TransferTable<OfferedParts>();
  private readonly pulls = new TransferTable<Pull>();
  private pulled = 0;

  constructor(private readonly router: BulkRouter) {}

  offer(thread: number, id: number, parts: readonly ArrayBuffer[]): void {
    this.offers.add(id, { thread, parts });
  }

  pull(rank: number, offer: number, sizes: readonly number[], onFetched: Pull['onFetched']): void {
    const { router } = this;
    if (rank === router.rank) {
      const { thread, parts } = this.offers.take(offer);
      onFetched([...parts]);
      return router.notify(thread, Kind.Taken, offer);
    }
    const parts = sizes.map((size) => new ArrayBuffer(size));
    this.pulls.add(++this.pulled, { parts, missing: sizes.reduce((a, b) => a + b, 0), onFetched });
    const [from, to] = [addressOf(router.rank, HUB_THREAD), addressOf(rank, HUB_THREAD)];
    router.send(from, to, numbers(HubOp.Request, this.pulled, offer));
  }

  requested(rank: number, frame: Uint8Array): void {
    const [, pull, id] = numbersIn(frame, 3);
    this.router.stream(rank, this.piecesOf(id, this.offers.take(id), pull));
  }

  piece(frame: Uint8Array): void {
    const [, id, part, offset] = numbersIn(frame, 4);
    const bytes = frame.subarray(32);
    const pull = this.pulls.get(id);
    if (!(offset >= 0 && offset + bytes.length <= pull.parts[part]?.byteLength)) throw malformed();
    new Uint8Array(pull.parts[part]).set(bytes, offset);
    if ((pull.missing -= bytes.length) > 0) return;
    this.pulls.take(id);
    pull.onFetched(pull.parts);
  }

  private *piecesOf(
    id: number,
    { thread, parts }: OfferedParts,
    pull: number,
  ): Generator<[Uint8Array, Uint8Array]> {
    for (const [index, part] of parts.entries()) {
      for (let at = 0; at < part.byteLength; at += PIECE_BYTES) {
        const size = Math.min(PIECE_BYTES, part.byteLength - at);
        yield [numbers(HubOp.Piece, pull, index, at), new Uint8Array(part, at, size)];
      }
    }
    this.router.notify(thread, Kind.Taken, id);
  }
}
