// Making, synchronizing and freeing windows: the collective side of RMA.
import { checkWhole, type ErrorCode, failure, invalid, messageOf } from '../base/errors.js';
import { maxWindow } from '../base/limits.js';
import { IN_NODE } from '../base/platform.js';
import { WeakCache } from '../base/weak-cache.js';
import type { Algorithm, Link, Pause } from '../collectives/algorithms/link.js';
import { allgather } from '../collectives/algorithms/symmetric.js';
import type { Collectives } from '../collectives/collectives.js';
import { Signature } from '../collectives/signature.js';
import type { NativeWindows } from '../engine/addon.js';
import { WhenAll } from '../core/when-all.js';
import type { Pending } from '../core/request.js';
import type { Messaging } from '../p2p/messaging.js';
import type { Layout } from '../engine/bootstrap.js';
import {
  arrayKindOf,
  elementBytes,
  hasArithmetic,
  kindName,
  type NumericArray,
} from '../wire/arrays.js';
import { Accessor, RmaRequest } from './accessor.js';
import type { WindowShape } from './shape.js';
import { LocalWindow, type Synchronize, type Window } from './window.js';

/** The longest typed array that every supported Node has. */
const MAX_ELEMENTS = 2 ** 32 - 1;

/** Why a member could not allocate its part. */
type Refusal = { readonly code: ErrorCode; readonly text: string };

/**
 * What each member tells the others when a window is made: its part's number and length, or why it
 * has none.
 */
type PartAnnouncement = readonly [part: number, length: number] | Refusal;

function isRefusal(outcome: object): outcome is Refusal {
  return 'code' in outcome;
}

/**
 * Throws if the outcome is a refusal. All members get the same one, so it is thrown outside the
 * collective, and their group stays usable.
 */
function unlessRefused<T extends object>(outcome: T | Refusal): T {
  if (isRefusal(outcome)) throw failure(outcome.code, outcome.text);
  return outcome;
}

function kindOfType(type: unknown): number {
  const isArrayType =
    typeof type === 'function' &&
    'BYTES_PER_ELEMENT' in type &&
    type !== (globalThis.Buffer as unknown);
  const kind = isArrayType ? arrayKindOf(Reflect.construct(type, [0])) : -1;
  if (hasArithmetic(kind)) return kind;
  throw invalid('the type of a window', 'a class of typed array, such as Float64Array', type);
}

/**
 * Returns why a part of this size is too large, if it is. A memory file gets its pages only as they
 * are touched, so the system would refuse too late.
 */
function whyTooLarge(bytes: number): string | undefined {
  if (!IN_NODE) return undefined;
  const own = maxWindow() ?? process.getBuiltinModule('node:os').totalmem();
  const nodes = process.getBuiltinModule('node:buffer').constants.MAX_LENGTH;
  if (bytes > nodes) return `this version of Node holds at most ${nodes} in one buffer.`;
  return bytes > own ? `the limit is ${own}. INUK_MAX_WINDOW changes it.` : undefined;
}

/** @internal */
export class Windows {
  private readonly accessor: Accessor;
  /** This thread's windows, by the number of this rank's own part. */
  private readonly handles = new WeakCache<number, LocalWindow>();

  constructor(
    private readonly messaging: Messaging,
    native: NativeWindows,
    private readonly layout: Layout,
  ) {
    this.accessor = new Accessor(messaging, native, layout.transports);
    messaging.revivers.set('window', (state) => {
      const shape = state as WindowShape;
      return this.handles.get(shape.parts[shape.rank]) ?? this.handle(shape, undefined);
    });
  }

  create(group: Collectives, type: unknown, length: number): Pending<Window<NumericArray>> {
    const kind = kindOfType(type);
    checkWhole('the length of a window', length, 0, MAX_ELEMENTS);
    const name = group.channel.started + 1;
    const signature = new Signature(`window of ${kindName(kind)}`);
    const { channel } = group;
    const open = (shape: WindowShape): LocalWindow =>
      this.handle(shape, this.synchronizer(group, name));
    const make = (link: Link): Algorithm<WindowShape | Refusal> =>
      this.make(link, group, kind, length);
    if (!channel.hasRemote) {
      const opened = channel.start(signature, function* (link) {
        const shape = yield* make(link);
        return isRefusal(shape) ? shape : open(shape);
      });
      return new WhenAll(opened.driver, [opened], () => unlessRefused(opened.result()));
    }
    // A recording keeps the outcome of this collective, so it must be plain data.
    const made = channel.start(signature, make);
    return new WhenAll(made.driver, [made], () => {
      const shape = unlessRefused(made.result());
      return open(made.lacksMembers ? this.remake(shape) : shape);
    });
  }

  /**
   * Allocates this rank's part for a recorded shape, in a replay that lacks members. The other
   * parts are not used.
   */
  private remake(recorded: WindowShape): WindowShape {
    const { kind, rank, lengths } = recorded;
    const own = this.accessor.native.create(lengths[rank] * elementBytes(kind));
    const mapped = lengths.map((_, each) => (each === rank ? own : undefined));
    return { ...recorded, parts: recorded.parts.with(rank, own), mapped };
  }

  private offer(rank: number, kind: number, length: number): PartAnnouncement {
    const bytes = length * elementBytes(kind);
    const what = `rank ${rank} cannot have ${bytes} bytes for its part of a window`;
    const why = whyTooLarge(bytes);
    if (why) return { code: 'ERR_TOO_LARGE', text: `${what}: ${why}` };
    try {
      return [this.accessor.native.create(bytes), length];
    } catch (error) {
      return { code: 'ERR_SYSTEM', text: `${what}: ${messageOf(error).replace(/^ERR_\w+: /, '')}` };
    }
  }

  private *make(
    link: Link,
    group: Collectives,
    kind: number,
    length: number,
  ): Algorithm<WindowShape | Refusal> {
    const { accessor, messaging } = this;
    const { rank, members } = group.channel;
    const own = this.offer(rank, kind, length);
    const offers = yield* allgather<PartAnnouncement>(link, own);
    const refusal = offers.find(isRefusal);
    if (refusal) {
      if (!isRefusal(own)) accessor.native.release(own[0], undefined);
      return refusal;
    }
    const [parts, lengths] = [0, 1].map((field) =>
      offers.map((offer) => (offer as readonly number[])[field]),
    );
    const loans: RmaRequest<void>[] = [];
    const mapped = members.map((member, each) => {
      if (this.layout.links[member] !== 'shm') return each === rank ? parts[rank] : undefined;
      const loan = new RmaRequest<void>(messaging);
      loans.push(loan);
      accessor.expect(loan);
      return accessor.native.borrow(
        member,
        parts[each],
        lengths[each] * elementBytes(kind),
        loan.ticket,
      );
    });
    yield this.untilAll(loans);
    yield* group.meet(link);
    return { kind, rank, members, lengths, parts, mapped };
  }

  private handle(shape: WindowShape, synchronize: Synchronize | undefined): LocalWindow {
    const window = new LocalWindow(this.accessor, shape, synchronize);
    this.handles.set(shape.parts[shape.rank], window);
    return window;
  }

  /** `name` is the number of the collective that made the window. */
  private synchronizer(group: Collectives, name: number): Synchronize {
    const signatures = {
      fence: new Signature('fence').ofWindow(name),
      free: new Signature('free').ofWindow(name),
    };
    return (what, window) => {
      const untilFlushed = this.untilAll(window.flush(what === 'free'));
      const met = group.channel.start(signatures[what], function* (link) {
        yield untilFlushed;
        yield* group.meet(link);
      });
      return what === 'free' ? new WhenAll(met.driver, [met], () => window.release()) : met;
    };
  }

  private untilAll(operations: Pending<void>[]): Pause {
    return (resume) =>
      new WhenAll(this.messaging.progress, operations, () => {}).whenFinished(resume);
  }
}
