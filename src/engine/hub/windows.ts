// A rank's parts of windows, served by the rules of native/rma/windows.h.
import { codeOf } from '../../base/errors.js';
import { Action, Answer, Field, FIELDS } from '../addon.js';
import { applyAccess } from '../elements.js';
import { Order, ORDER_BYTES } from '../order.js';
import { elementBytes } from '../../wire/arrays.js';
import { type Address, addressOf, Kind } from '../../wire/frame.js';
import { HubOp, HUB_THREAD, notice, numbers, numbersIn, type Router } from './batch.js';

const PIECE_BYTES = 64 << 10;
/**
 * How many numbers precede the fields of an access: the HubOp, and whether this piece is the last.
 */
const HEADER = 2;

export interface Part {
  readonly memory: ArrayBufferLike;
  readonly order: ArrayBufferLike;
}

interface OwnPart extends Part {
  claims: { origin: Address; ticket: number; shared: boolean; granted?: boolean }[];
  readonly targets: Set<number>;
}

/** Calls `body` with each piece of an access, and where that lies in its data. */
function eachPiece(
  whole: Float64Array,
  body: (piece: Float64Array, start: number, end: number) => void,
): void {
  const size = elementBytes(whole[Field.Kind]);
  const count = whole[Field.Count];
  for (let done = 0; done === 0 || done < count; done += PIECE_BYTES / size) {
    const piece = whole.slice();
    piece[Field.First] += done;
    piece[Field.Count] = Math.min(count - done, PIECE_BYTES / size);
    body(piece, done * size, (done + piece[Field.Count]) * size);
  }
}

export class WindowServer {
  private readonly parts = new Map<number, OwnPart>();
  /** The lock requests of this rank's threads, by ticket. */
  private readonly held = new Map<number, { thread: number; rank: number; access: Float64Array }>();
  private made = 0;

  constructor(
    private readonly router: Router,
    private readonly Memory: new (bytes: number) => ArrayBufferLike,
  ) {}

  create(bytes: number): number {
    const [memory, order] = [new this.Memory(bytes), new this.Memory(ORDER_BYTES)];
    this.parts.set(++this.made, { memory, order, claims: [], targets: new Set() });
    return this.made;
  }

  /** Returns a part, or undefined if it has been freed. */
  find(id: number): Part | undefined {
    const part = this.parts.get(id);
    return part && { memory: part.memory, order: part.order };
  }

  release(id: number): void {
    const part = this.parts.get(id);
    this.parts.delete(id);
    if (part) new Order(part.order, 0).retire();
    for (const { origin, ticket, granted } of part?.claims ?? [])
      if (!granted) this.answer(origin, ticket, Answer.Freed);
  }

  noteTarget(access: Float64Array, rank: number, window: number): void {
    if (access[Field.Action] < Action.Flush) this.parts.get(window)?.targets.add(rank);
  }

  takeTargets(window: number): number[] {
    const { targets } = this.parts.get(window) ?? {};
    const ranks = [...(targets ?? [])];
    targets?.clear();
    return ranks;
  }

  request(
    thread: number,
    access: Float64Array,
    data: Uint8Array,
    rank: number,
    window: number,
  ): void {
    const { router } = this;
    const action = access[Field.Action];
    const send = (piece: Float64Array, isLast: boolean, bytes: Uint8Array): void =>
      router.send(
        addressOf(router.rank, thread),
        addressOf(rank, HUB_THREAD),
        numbers(HubOp.Access, Number(isLast), ...piece),
        bytes,
      );
    this.noteTarget(access, rank, window);
    if (action === Action.Unlock) this.held.delete(access[Field.First]);
    else if (action >= Action.Lock) this.held.set(access[Field.Ticket], { thread, rank, access });
    if (action !== Action.Put && action !== Action.Accumulate) return send(access, true, data);
    eachPiece(access, (piece, start, end) =>
      send(piece, end === data.length, data.subarray(start, end)),
    );
  }

  /** Releases the locks that a thread holds or waits for. */
  abandon(gone: number): void {
    for (const [ticket, { thread, rank, access }] of this.held) {
      if (thread !== gone) continue;
      access[Field.Action] = Action.Unlock;
      access[Field.First] = ticket;
      this.request(thread, access, new Uint8Array(0), rank, 0);
    }
  }

  serve(origin: Address, frame: Uint8Array): void {
    const all = numbersIn(frame, HEADER + FIELDS);
    const access = all.subarray(HEADER);
    const { [Field.Action]: action, [Field.Ticket]: ticket, [Field.Thread]: thread } = access;
    const part = this.parts.get(access[Field.Part]);
    if (action === Action.Flush) return this.answer(origin, ticket, Answer.Done);
    if (!part) return this.answer(origin, ticket, Answer.Freed);
    if (action >= Action.Lock) return this.queue(origin, access, part);
    // The data is copied, since its elements may not be aligned in the frame.
    const data = new Uint8Array(frame.subarray(all.byteLength));
    const order = thread === 0 ? undefined : new Order(part.order, 0);
    order?.shut();
    try {
      this.perform(origin, access, new Uint8Array(part.memory), data);
      const before = order && numbers(order.thread, order.time);
      order?.stamp(thread, Math.max(order.time, access[Field.Time]) + 1);
      if (all[1]) this.answer(origin, ticket, Answer.Done, before);
    } catch (error) {
      if (codeOf(error) !== 'ERR_OUT_OF_BOUNDS') throw error;
      this.answer(origin, ticket, Answer.OutOfBounds);
    } finally {
      order?.open();
    }
  }

  private perform(
    origin: Address,
    access: Float64Array,
    memory: Uint8Array,
    data: Uint8Array,
  ): void {
    const { [Field.Action]: action, [Field.Ticket]: ticket } = access;
    if (action === Action.Get) {
      return eachPiece(access, (piece, start, end) => {
        const bytes = new Uint8Array(end - start);
        applyAccess(piece, memory, bytes);
        this.answer(origin, ticket, piece[Field.First], bytes);
      });
    }
    applyAccess(access, memory, data);
    if (action >= Action.FetchAdd)
      this.answer(origin, ticket, 0, data.subarray(0, elementBytes(access[Field.Kind])));
  }

  private queue(origin: Address, access: Float64Array, part: OwnPart): void {
    const { [Field.Action]: action, [Field.Ticket]: ticket, [Field.First]: named } = access;
    if (action === Action.Unlock) {
      part.claims = part.claims.filter(
        (claim) => claim.origin !== origin || claim.ticket !== named,
      );
      this.answer(origin, ticket, Answer.Done);
    } else {
      part.claims.push({ origin, ticket, shared: action === Action.LockShared });
    }
    const [first] = part.claims;
    for (const claim of part.claims) {
      if (claim !== first && !(claim.shared && first.shared)) break;
      if (!claim.granted) this.answer(claim.origin, claim.ticket, Answer.Done);
      claim.granted = true;
    }
  }

  private answer(origin: Address, ticket: number, argument: number, data?: Uint8Array): void {
    const { router } = this;
    router.send(
      addressOf(router.rank, HUB_THREAD),
      origin,
      notice(Kind.Accessed, ticket, argument),
      data,
    );
  }
}
