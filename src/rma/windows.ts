// Making, synchronizing and freeing windows: the collective side of RMA.
import { failure, invalid, messageOf } from '../base/errors.js';
import { IN_NODE } from '../base/platform.js';
import { WeakCache } from '../base/weak-cache.js';
import type { Algorithm, Link, Pause } from '../collectives/algorithms/link.js';
import { allgather } from '../collectives/algorithms/symmetric.js';
import type { Collectives } from '../collectives/collectives.js';
import { Signature } from '../collectives/signature.js';
import type { NativeWindows } from '../kernel/addon.js';
import { Joint } from '../kernel/joint.js';
import type { Pending } from '../kernel/pending.js';
import type { Messaging } from '../messaging/messaging.js';
import type { Layout } from '../transport/bootstrap.js';
import {
  arrayKindOf,
  elementBytes,
  hasArithmetic,
  kindName,
  type NumericArray,
} from '../wire/arrays.js';
import { Accessor, Errand } from './accessor.js';
import type { Shape } from './shape.js';
import { LocalWindow, type Synchronize, type Window } from './window.js';

/** The longest typed array that every supported Node has. */
const MOST_ELEMENTS = 2 ** 32 - 1;

/** What a member tells the others: its part and length, or why it has none. */
type Offer = readonly [part: number, length: number] | string;

function kindOfType(type: unknown): number {
  const isArrayType =
    typeof type === 'function' &&
    'BYTES_PER_ELEMENT' in type &&
    type !== (globalThis.Buffer as unknown);
  const kind = isArrayType ? arrayKindOf(Reflect.construct(type, [0])) : -1;
  if (hasArithmetic(kind)) return kind;
  throw invalid('the type of a window', 'a class of typed array, such as Float64Array', type);
}

/** A memory file gets its pages only as they are touched, so the system would refuse too late. */
function checkRoom(bytes: number): void {
  if (!IN_NODE) return;
  const limits = {
    'of this host': process.getBuiltinModule('node:os').totalmem(),
    'that this version of Node can hold in one buffer':
      process.getBuiltinModule('node:buffer').constants.MAX_LENGTH,
  };
  for (const [which, most] of Object.entries(limits))
    if (bytes > most) throw new Error(`${bytes} bytes are more than the ${most} ${which}.`);
}

/** @internal */
export class Windows {
  private readonly accessor: Accessor;
  /** By this rank's own part. */
  private readonly handles = new WeakCache<number, LocalWindow>();

  constructor(
    private readonly messaging: Messaging,
    native: NativeWindows,
    private readonly layout: Layout,
  ) {
    this.accessor = new Accessor(messaging, native, layout.transports);
    messaging.revivers.set('window', (state) => {
      const shape = state as Shape;
      return this.handles.get(shape.parts[shape.rank]) ?? this.handle(shape, undefined);
    });
  }

  create(group: Collectives, type: unknown, length: number): Pending<Window<NumericArray>> {
    const kind = kindOfType(type);
    if (!Number.isInteger(length) || length < 0 || length > MOST_ELEMENTS) {
      throw invalid('the length of a window', `a whole number from 0 to ${MOST_ELEMENTS}`, length);
    }
    const name = group.channel.started + 1;
    const signature = new Signature(`window of ${kindName(kind)}`);
    const { channel } = group;
    const open = (shape: Shape): LocalWindow => this.handle(shape, this.synchronizer(group, name));
    const make = (link: Link): Algorithm<Shape> => this.make(link, group, kind, length);
    if (!channel.hasRemote) {
      return channel.start(signature, function* (link) {
        return open(yield* make(link));
      });
    }
    // A recording keeps the outcome of this collective, so it must be plain data.
    const made = channel.start(signature, make);
    return new Joint(made.driver, [made], () =>
      open(made.lacksMembers ? this.remake(made.result()) : made.result()),
    );
  }

  /** For a replay, in which only this rank's own part is used. */
  private remake(recorded: Shape): Shape {
    const { kind, rank, lengths } = recorded;
    const own = this.accessor.native.create(lengths[rank] * elementBytes(kind));
    const mapped = lengths.map((_, each) => (each === rank ? own : undefined));
    return { ...recorded, parts: recorded.parts.with(rank, own), mapped };
  }

  private *make(link: Link, group: Collectives, kind: number, length: number): Algorithm<Shape> {
    const { accessor, messaging } = this;
    const { rank, members } = group.channel;
    let own: Offer;
    try {
      checkRoom(length * elementBytes(kind));
      own = [accessor.native.create(length * elementBytes(kind)), length];
    } catch (error) {
      own = `rank ${rank} has no memory for its part of a window: ${messageOf(error).replace(/^ERR_\w+: /, '')}`;
    }
    const offers = yield* allgather<Offer>(link, own);
    const excuse = offers.find((offer) => typeof offer === 'string');
    if (excuse !== undefined) {
      if (typeof own !== 'string') accessor.native.release(own[0], undefined);
      throw failure('ERR_SYSTEM', excuse);
    }
    const [parts, lengths] = [0, 1].map((field) => offers.map((offer) => offer[field] as number));
    const loans: Errand<void>[] = [];
    const mapped = members.map((member, each) => {
      if (this.layout.links[member] !== 'shm') return each === rank ? parts[rank] : undefined;
      const loan = new Errand<void>(messaging);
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

  private handle(shape: Shape, synchronize: Synchronize | undefined): LocalWindow {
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
      const untilFlushed = this.untilAll(window.flush());
      const met = group.channel.start(signatures[what], function* (link) {
        yield untilFlushed;
        yield* group.meet(link);
      });
      return what === 'free' ? new Joint(met.driver, [met], () => window.release()) : met;
    };
  }

  private untilAll(operations: Pending<void>[]): Pause {
    return (resume) => new Joint(this.messaging.pump, operations, () => {}).whenFinished(resume);
  }
}
