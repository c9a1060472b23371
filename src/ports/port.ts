import { checkRank, failure, invalid, jobEnded } from '../base/errors.js';
import { MESSAGE_OVERHEAD } from '../base/limits.js';
import { OptionNames } from '../base/options.js';
import { WeakCache } from '../base/weak-cache.js';
import { type Direct, DirectStatus, NO_DIRECT, Register, Wide } from '../core/direct.js';
import { finished } from '../core/finished.js';
import type { ProgressEngine } from '../core/progress.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { Operation, type Pending } from '../core/request.js';
import { ReceiveAccount } from '../p2p/credits.js';
import { arrayKindOf, NOT_AN_ARRAY, type NumericArray } from '../wire/arrays.js';
import { BODY, checkFor } from '../wire/frame.js';
import { keyOf } from '../wire/key.js';
import { costOf, Form } from '../wire/payload.js';
import { TRAVEL } from '../wire/tags.js';
import type { PortParts } from './admission.js';
import { MainThreadBackend, type ProbeResult, type ReceiveBackend } from './backend.js';
import type { Mailbox } from './mailbox.js';
import { ANY_SOURCE, ANY_TAG } from './match-queue.js';
import type { MessagingWithPorts, PortSendAccount, PortTable, PortState } from './table.js';
import { receiveWaitReason, type Message } from './receive.js';
import type { Extras, SendOptions } from '../p2p/sender.js';

/** Which messages a receive or a probe takes. */
export interface Match {
  /** The sender's rank in the port's group. Default: any sender. */
  from?: number;
  /** The tag that the message was sent with. Default: any tag. */
  tag?: number;
}

/**
 * A mailbox that has the same name on every member of a group. {@linkcode Group.port} returns one.
 * `for await` takes its messages until this rank closes it.
 */
export interface Port<T> extends AsyncIterable<Message<T>> {
  /** The name by which all members know the port. */
  readonly name: string;
  /**
   * Sends a value to this port on rank `to`. The tag is a whole number, 0 by default. It finishes
   * when the message is on its way, or later while the receiver's port is full.
   *
   * @example
   * const numbers = world.port<number>('numbers');
   * if (world.rank === 0) await numbers.send(1, 42, { tag: 7 });
   * else console.log(await numbers.recv({ from: 0, tag: 7 }));
   * // prints: { value: 42, source: 0, tag: 7 }
   */
  send(to: number, value: T, options?: SendOptions & { tag?: number }): Pending<void>;
  /**
   * Gives the first message that matches, and waits for one if there is none. With `into`, a typed
   * array is written to that memory, and the message's `value` is a view of it.
   *
   * @throws
   * - `ERR_INTO_TOO_SMALL` or `ERR_INTO_TYPE` if `into` does not fit. The port keeps the message.
   * - `ERR_PORT_CLOSED` if the port is closed and has no such message.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options.
   * @example
   * const rows = world.port<Float64Array>('rows');
   * const into = new Float64Array(2);
   * await rows.send(world.rank, Float64Array.of(1, 2));
   * await rows.recv({ into });
   * console.log(into[1]);
   * // prints: 2
   */
  recv(options?: Match & WaitOptions & { into?: T & NumericArray }): Pending<Message<T>>;
  /**
   * Describes the first waiting message that matches, and leaves it in place. `length` is there if
   * the value is a typed array.
   */
  probe(match?: Match): { source: number; tag: number; length?: number } | undefined;
  /**
   * Closes the port on this rank. Iteration ends once the waiting messages are taken, and a later
   * arrival fails the job with `ERR_PORT_CLOSED`.
   */
  close(): void;
}

/** A group other than the world. */
export interface Scope {
  /** Unique in the job. */
  readonly title: string;
  readonly members: readonly number[];
}

type PortDescriptor = readonly [
  name: string,
  anonymous: boolean,
  capacity: number | undefined,
  scope: Scope | undefined,
];

function identityOf(name: string, anonymous: boolean, scope: Scope | undefined): string {
  return `${scope?.title ?? ''}: ${anonymous ? 'anonymous' : 'named'} ${name}`;
}

const MAX_NAME_LENGTH = 1024;
const NO_OPTIONS = Object.freeze({});
const SEND = new OptionNames<SendOptions & { tag: number }>('send', { tag: 0, borrow: 0 });
const RECV = new OptionNames<Match & WaitOptions & { into: unknown }>('recv', {
  from: 0,
  tag: 0,
  into: 0,
  timeout: 0,
  signal: 0,
});
const PROBE = new OptionNames<Match>('probe', { from: 0, tag: 0 });

type RecvOptions<T> = Match & WaitOptions & { into?: T & NumericArray };

const { getPrototypeOf, keys, prototype: PLAIN } = Object;
const { isView } = ArrayBuffer;
/** A placeholder account, whose source matches no frame. */
const NO_SENDER = new ReceiveAccount(0, -1, 0);

function checkTag(tag: number): number {
  if (Number.isSafeInteger(tag)) return tag + 0;
  throw invalid('a tag', 'a whole number', tag);
}

class LocalPort<T> implements Port<T> {
  #table: PortTable;
  #parts: PortParts;
  #progress: ProgressEngine;
  #done: Pending<void>;
  /** NO_DIRECT on a spawned thread, and on a rank outside the group. */
  #direct: Direct;
  #key: number;
  #check: number;
  #mailbox: Mailbox;
  /** By rank in the group: the accounts that a direct send may use. */
  #routes: (PortSendAccount | undefined)[] = [];
  /** The account of the thread that the last direct receive was from, and its rank in the group. */
  #usualSender = NO_SENDER;
  #usualOrigin = 0;
  #backend: ReceiveBackend;
  #state: PortState;
  #scope: Scope | undefined;
  /** Tells receivers our rank in the group. */
  #extras: Extras | undefined;
  #anonymous: boolean;
  #capacity: number | undefined;

  constructor(
    readonly name: string,
    anonymous: boolean,
    portTable: PortTable,
    backend: ReceiveBackend,
    scope: Scope | undefined,
    rank: number,
  ) {
    const own = scope?.members.indexOf(rank) ?? -1;
    this.#scope = scope;
    this.#extras = own < 0 ? undefined : { check: checkFor(own) };
    this.#table = portTable;
    this.#parts = portTable.parts;
    this.#progress = portTable.parts.progress;
    this.#done = this.#progress.done;
    const mayGoDirect = backend instanceof MainThreadBackend && (scope === undefined || own >= 0);
    this.#direct = mayGoDirect ? this.#progress.direct : NO_DIRECT;
    this.#check = this.#extras?.check ?? 0;
    this.#backend = backend;
    this.#anonymous = anonymous;
    this.#state = portTable.stateOf(keyOf(identityOf(name, anonymous, scope)));
    this.#key = this.#state.key;
    this.#mailbox = this.#state.mailbox;
    this.#mailbox.members = scope?.members;
    if (!anonymous) portTable.name(this.#state, name);
  }

  // `send` and `recv` hold only the direct path, because V8 compiles every line of them while the
  // program runs. Whatever is rare, unusual or wrong goes on to `#send` and `#recv`.

  send(to: number, value: T, options?: SendOptions & { tag?: number }): Pending<void> {
    const account = typeof to === 'number' ? this.#routes[to] : undefined;
    if (account !== undefined && account.outstanding < account.eagerBelow) {
      const { address } = account;
      const plain =
        typeof value === 'number' || isView(value) ? value : this.#direct.asRecord(value);
      const cost =
        options === undefined
          ? this.#direct.sendToPort(address, this.#check, this.#key, plain)
          : options && getPrototypeOf(options) === PLAIN
            ? this.#direct.sendToPort(
                address,
                this.#check,
                this.#key,
                plain,
                keys(options).length,
                options.tag,
                options.borrow,
              )
            : 0;
      account.outstanding += cost;
      if (cost > 0) return this.#done;
    }
    return this.#send(to, value, options);
  }

  recv(options?: RecvOptions<T>): Pending<Message<T>> {
    const direct = this.#direct;
    const usual = this.#usualSender;
    const key = this.#mailbox.directKey;
    let value: unknown;
    if (options === undefined) value = direct.receiveFromPort(key, usual.source);
    else if (!options || getPrototypeOf(options) !== PLAIN) return this.#recv(options);
    else
      value = direct.receiveFromPort(
        key,
        usual.source,
        keys(options).length,
        options.from,
        options.tag,
        options.into,
      );
    const cost = direct.registers[Register.Cost];
    if (cost === 0 || usual.owed + cost >= usual.dueAt) return this.#afterDirect(options, value);
    usual.owed += cost;
    const message = {
      value: value as T,
      source: this.#usualOrigin,
      tag: direct.wide[Wide.Argument],
    };
    return finished(this.#progress, message);
  }

  #send(to: number, value: T, options?: SendOptions & { tag?: number }): Pending<void> {
    SEND.check(options);
    const tag = options?.tag === undefined ? 0 : checkTag(options.tag);
    const target = this.#scope === undefined ? to : this.#memberAt(to);
    const state = this.#liveState();
    const { progress, backlog } = this.#parts;
    if (this.#direct.registers[Register.Status] === DirectStatus.SliceOver) progress.endSlice();
    const result = this.#table.send(
      state,
      target,
      value,
      tag,
      options?.borrow === true,
      this.#extras,
    );
    if (this.#direct !== NO_DIRECT) {
      const mayGoDirect = !backlog.needsCheck && progress.openDirect();
      this.#routes[to] = mayGoDirect ? state.accounts[target] : undefined;
    }
    return result;
  }

  /** Finishes a direct receive that needs more work, or retries one that has declined. */
  #afterDirect(options: RecvOptions<T> | undefined, value: unknown): Pending<Message<T>> {
    const { progress, receiver, backlog } = this.#parts;
    const { registers, wide } = this.#direct;
    const status = registers[Register.Status];
    if (status < 0) {
      if (status === DirectStatus.SliceOver) progress.endSlice();
      const mayOpen = status === DirectStatus.Closed && !backlog.needsCheck;
      const isOpen = mayOpen && this.#liveState().mailbox.openDirect() && progress.openDirect();
      return isOpen ? this.recv(options) : this.#recv(options);
    }
    const sender = registers[Register.Source];
    const source = (this.#usualOrigin = registers[Register.Origin]);
    let cost = MESSAGE_OVERHEAD + registers[Register.Length] - BODY;
    const tag = wide[Wide.Argument];
    const { admission } = this.#mailbox;
    if (status !== DirectStatus.Returned) {
      const frame = this.#direct.frame();
      if (frame.form === Form.Rendezvous) cost = costOf(frame);
      value = receiver.readDirect(frame, value as NumericArray);
    }
    this.#usualSender = admission.accountOf(sender);
    admission.pass(sender, cost);
    return finished(progress, { value: value as T, source, tag });
  }

  #recv(options: RecvOptions<T> | undefined): Pending<Message<T>> {
    RECV.check(options);
    options ??= NO_OPTIONS;
    const progress = this.#progress;
    const { into } = options;
    if (progress.ended !== undefined) throw jobEnded();
    if (into !== undefined && arrayKindOf(into) === NOT_AN_ARRAY) {
      throw invalid('into', 'a typed array', into);
    }
    const source = this.#sourceOf(options);
    const tag = options.tag === undefined ? ANY_TAG : checkTag(options.tag);
    const state = this.#liveState();
    if (!hasWaitLimit(options)) {
      const begun = this.#backend.receive(state, source, tag, into, false) as Operation<Message<T>>;
      // The recorded run took this message by a direct call. A replay must return the same kind of
      // finished request, since an `await` of that resumes earlier than one of an operation.
      const wasDirect = progress.ordering?.isReplaying && begun.ordinal === 0 && begun.finished;
      return wasDirect ? finished(progress, begun.result()) : begun;
    }

    const what = receiveWaitReason(state.mailbox, source, tag).text;
    const refused = new Operation<Message<T>>(progress);
    if (failIfAborted(refused, options, what)) return refused;
    const receive = this.#backend.receive(state, source, tag, into, false);
    armTimeout(progress, receive, options, what);
    return receive as Pending<Message<T>>;
  }

  probe(match?: Match): ProbeResult | undefined {
    PROBE.check(match);
    const source = this.#sourceOf(match ?? NO_OPTIONS);
    const tag = match?.tag === undefined ? ANY_TAG : checkTag(match.tag);
    return this.#backend.probe(this.#liveState(), source, tag);
  }

  close(): void {
    this.#backend.close(this.#liveState());
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Message<T>> {
    while (!this.#parts.progress.ended) {
      const message = await this.#backend.receive(
        this.#liveState(),
        ANY_SOURCE,
        ANY_TAG,
        undefined,
        true,
      );
      if (!message) return;
      yield message as Message<T>;
    }
  }

  [TRAVEL](): readonly [string, PortDescriptor] {
    return ['port', [this.name, this.#anonymous, this.#capacity, this.#scope]];
  }

  setCapacity(capacity: number): void {
    this.#capacity = capacity;
    this.#backend.setCapacity(this.#liveState(), capacity);
  }

  #liveState(): PortState {
    if (!this.#state.dropped) return this.#state;
    const { key, mailbox } = this.#state;
    this.#state = this.#table.stateOf(key);
    this.#mailbox = this.#state.mailbox;
    this.#usualSender = NO_SENDER;
    this.#state.mailbox.closed ||= mailbox.closed;
    this.#state.mailbox.members = mailbox.members;
    if (!this.#anonymous) this.#table.name(this.#state, this.name);
    if (this.#capacity !== undefined) this.#state.setCapacity(this.#capacity);
    return this.#state;
  }

  #sourceOf({ from }: Match): number {
    if (from === undefined) return ANY_SOURCE;
    if (this.#scope === undefined) this.#parts.sender.checkRank(from);
    else this.#memberAt(from);
    return from;
  }

  #memberAt(rank: number): number {
    const { members } = this.#scope!;
    if (!this.#extras)
      throw failure('ERR_INVALID_RANK', `this rank is not in the group of port "${this.name}".`);
    return members[checkRank(rank, members.length, 'group')];
  }
}

/** The ports of one thread. */
export class Ports {
  private readonly named = new WeakCache<string, LocalPort<unknown>>();
  private anonymousCount = 0;
  /**
   * Exists only to fix V8's hidden class for messages. If their `value` field began as a double,
   * every integer in it would be stored as a double.
   */
  readonly firstMessage: Message<unknown> = { value: undefined, source: 0, tag: 0.5 };

  private constructor(
    private readonly portTable: PortTable,
    private readonly backend: ReceiveBackend,
    private readonly maker: string,
    private readonly rank: number,
  ) {}

  /**
   * `maker` is a prefix that distinguishes this thread's anonymous ports from those of other
   * threads.
   */
  static open(
    { portTable, rank, revivers }: MessagingWithPorts,
    backend: ReceiveBackend,
    maker: string,
  ): Ports {
    const ports = new Ports(portTable, backend, maker, rank);
    revivers.set('port', (state) => ports.revive(state));
    return ports;
  }

  get(
    name: string | undefined,
    capacity: number | undefined,
    scope: Scope | undefined,
  ): Port<unknown> {
    if (name !== undefined && !(typeof name === 'string' && name.length <= MAX_NAME_LENGTH)) {
      throw invalid('a port name', `a string of at most ${MAX_NAME_LENGTH} characters`, name);
    }
    if (capacity !== undefined && !(typeof capacity === 'number' && capacity >= 0)) {
      throw invalid('capacity', 'a number of bytes from 0 up', capacity);
    }
    const port = this.find(
      name ?? `#${this.maker}:${this.anonymousCount++}`,
      name === undefined,
      scope,
    );
    if (capacity !== undefined) port.setCapacity(capacity);
    return port;
  }

  /** The port that arrived inside a value. */
  private revive(state: unknown): Port<unknown> {
    const [name, anonymous, capacity, scope] = state as PortDescriptor;
    const isNew = !this.named.get(identityOf(name, anonymous, scope));
    const port = this.find(name, anonymous, scope);
    if (isNew && capacity !== undefined) port.setCapacity(capacity);
    return port;
  }

  private find(name: string, anonymous: boolean, scope: Scope | undefined): LocalPort<unknown> {
    const identity = identityOf(name, anonymous, scope);
    const known = anonymous ? undefined : this.named.get(identity);
    if (known) return known;
    const port = new LocalPort(name, anonymous, this.portTable, this.backend, scope, this.rank);
    if (!anonymous) this.named.set(identity, port);
    return port;
  }
}
