// Carries out a planned exchange: one message to and from each peer, or several if it is very long.
import type { Port } from 'inuktitut';
import type { Cells, CellsType } from './elements.js';
import {
  type Copy,
  copyPatch,
  copySelection,
  packedLike,
  type Patch,
  type Selection,
} from './selection.js';

/** @internal The elements that go to one peer, or come from it. */
export interface PeerSelection {
  readonly peer: number;
  readonly selection: Selection;
}

/** @internal */
export interface ExchangePlan {
  readonly sends: readonly PeerSelection[];
  readonly receives: readonly PeerSelection[];
  /** Local copies from the source to the target, made while the messages travel. */
  readonly copies: readonly Copy[];
  /** Copies within the target, made in order once the messages have arrived. */
  readonly repeats: readonly Copy[];
}

/** A message is at most this divided by the size of the group, which bounds a rank's buffers. */
const BUFFER_BYTES = 32 << 20;
const MIN_MESSAGE_BYTES = 256 << 10;
/** A transfer keeps its own buffer up to this size, and takes a larger one from `spares`. */
const MAX_KEPT_BYTES = 64 << 10;

/**
 * Free buffers that all plans share, the newest last. Fresh memory costs page faults, so up to
 * twice BUFFER_BYTES are kept.
 */
const spares: ArrayBufferLike[] = [];

function takeBuffer(type: CellsType, length: number): Cells {
  const bytes = length * type.BYTES_PER_ELEMENT;
  const index = spares.findLastIndex(
    ({ byteLength }) => byteLength >= bytes && byteLength <= 2 * bytes,
  );
  return index < 0 ? new type(length) : new type(spares.splice(index, 1)[0], 0, length);
}

function giveBack({ buffer }: Cells): void {
  spares.push(buffer);
  while (spares.reduce((sum, { byteLength }) => sum + byteLength, 0) > 2 * BUFFER_BYTES)
    spares.shift();
}

/** The elements that go to one peer or come from it, with the array that holds them. */
class PeerTransfer {
  /** The array's own memory, if the elements are contiguous. */
  readonly view: Cells | undefined;
  /**
   * Memory for all the elements, if they make one message: the view of them, or else a buffer if that is
   * small.
   */
  readonly whole: Cells | undefined;

  constructor(
    readonly peer: number,
    readonly selection: Selection,
    readonly cells: Cells,
    pieceLength: number,
  ) {
    const { contiguousFrom: start, count } = selection;
    this.view = start === undefined ? undefined : cells.subarray(start, start + count);
    const isSmall = count * cells.BYTES_PER_ELEMENT <= MAX_KEPT_BYTES;
    this.whole =
      count > pieceLength
        ? undefined
        : (this.view ?? (isSmall ? new (cells.constructor as CellsType)(count) : undefined));
  }

  /** Copies the next `buffer.length` elements to the buffer, or from it. */
  move(patches: Iterator<Patch>, buffer: Cells, isPacking: boolean): void {
    for (let at = 0; at < buffer.length;) {
      const patch = patches.next().value as Patch;
      if (isPacking) copyPatch(buffer, packedLike(patch, at), this.cells, patch);
      else copyPatch(this.cells, patch, buffer, packedLike(patch, at));
      at += patch.rows * patch.count;
    }
  }
}

/** @internal */
export class Exchange {
  private readonly sends: readonly PeerTransfer[];
  private readonly receives: readonly PeerTransfer[];
  private readonly pieceLength: number;

  constructor(
    private readonly plan: ExchangePlan,
    private readonly source: Cells,
    private readonly target: Cells,
    private readonly port: Port<Cells>,
    private readonly tag: number,
    ranks: number,
  ) {
    this.pieceLength = Math.floor(
      Math.max(BUFFER_BYTES / ranks, MIN_MESSAGE_BYTES) / source.BYTES_PER_ELEMENT,
    );
    const transfersOf = (routes: readonly PeerSelection[], cells: Cells): PeerTransfer[] =>
      routes
        .filter(({ selection }) => selection.count > 0)
        .map(({ peer, selection }) => new PeerTransfer(peer, selection, cells, this.pieceLength));
    this.sends = transfersOf(plan.sends, source);
    this.receives = transfersOf(plan.receives, target);
  }

  /**
   * Runs the exchange. The first message to each peer has left by the time the promise is returned.
   */
  async run(): Promise<void> {
    const { port, tag, plan, source, target } = this;
    const pending: Promise<unknown>[] = [];
    for (const transfer of this.sends) {
      const { peer, view, whole } = transfer;
      if (whole && !view) transfer.move(transfer.selection.patches(), whole, true);
      pending.push(
        whole ? port.send(peer, whole, { tag, borrow: true }) : this.inPieces(transfer, true),
      );
    }
    for (const transfer of this.receives)
      pending.push(
        transfer.whole
          ? port.recv({ from: transfer.peer, tag, into: transfer.whole })
          : this.inPieces(transfer, false),
      );
    for (const copy of plan.copies) copySelection(target, source, copy);
    for (const each of pending) await each;
    for (const transfer of this.receives)
      if (transfer.whole && !transfer.view)
        transfer.move(transfer.selection.patches(), transfer.whole, false);
    for (const copy of plan.repeats) copySelection(target, target, copy);
  }

  private async inPieces(transfer: PeerTransfer, isSending: boolean): Promise<void> {
    const { port, tag, pieceLength } = this;
    const { peer, view, selection, cells } = transfer;
    const patches = selection.patches(pieceLength);
    const buffer = view
      ? undefined
      : takeBuffer(cells.constructor as CellsType, Math.min(selection.count, pieceLength));
    for (let done = 0; done < selection.count; done += pieceLength) {
      const length = Math.min(pieceLength, selection.count - done);
      const piece = view?.subarray(done, done + length) ?? buffer!.subarray(0, length);
      if (buffer && isSending) transfer.move(patches, piece, true);
      await (isSending
        ? port.send(peer, piece, { tag, borrow: true })
        : port.recv({ from: peer, tag, into: piece }));
      if (buffer && !isSending) transfer.move(patches, piece, false);
    }
    if (buffer) giveBack(buffer);
  }
}
