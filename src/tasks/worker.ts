// Runs tasks on one thread.
//
// Left alone, a worker goes depth first in the order of the forks, which needs no dependencies.
// Dependencies are worked out only when a thief asks or a value is elsewhere, starting with the
// oldest tasks.
//
// An idle worker asks those that are 1, 2, 4 and so on places ahead of it. Each keeps the request
// until it has work to spare, so idle workers sleep (lifelines: Saraswat and others, 2011).
import { Right } from './access.js';
import { type SharedCell, running } from './cell.js';
import { Graph, type Node } from './graph.js';
import { blameTasks, type WorkerMessage, type Mail, type WorkerSlot } from './mail.js';
import { misuse, notAsync } from './misuse.js';
import {
  applyEffects,
  effectsOf,
  pack,
  type ShippedTask,
  type Publisher,
  unpack,
  unsettled,
} from './shipping.js';
import type { Version } from './store.js';
import type { Fork } from './task.js';

// The target time between polls for messages. A poll costs 0.2 µs, and a thief waits for the next
// one.
const POLL_MS = 0.04;
const MAX_STRIDE = 32;
// The thread's timers and I/O get a turn this often.
const SLICE_MS = 8;
// A thief asks for more tasks at a time while its last steal kept it busy for less than this.
const MIN_STOLEN_WORK_MS = 20;
const MAX_STEAL_SIZE = 64;
const MAX_PARKED = 6;

export class Worker implements Publisher {
  tasks = 0;
  steals = 0;
  readonly here = (): number => this.self;
  /** The calls in progress, each the parent of the next. The first has a node in the graph. */
  private readonly stack: Fork[] = [];
  private readonly graph = new Graph(
    (node) => this.place(node),
    (cell) => cell.release(this),
  );
  /** The tasks that are ready and that only this worker may run. */
  private readonly own: Node[] = [];
  private readonly away = new Map<number, Node>();
  private readonly fetching = new Map<SharedCell, (() => void)[]>();
  /**
   * Handlers for fetched values and messages that arrived at other times. They run between two
   * tasks.
   */
  private readonly deferredWork: (() => void)[] = [];
  private readonly outbox = new Map<number, WorkerMessage[]>();
  private readonly thieves = new Map<number, { stealSize: number; isIdle: boolean }>();
  /**
   * The workers that this one steals from. The value is undefined if no request is open there, and
   * otherwise whether this worker was idle when it asked.
   */
  private readonly lifelines = new Map<number, boolean | undefined>();
  private readonly ranks: number[];
  /** How many tasks wait for their values. */
  private parked = 0;
  private serial = 0;
  private stealSize = 1;
  private lastStealAt = -Infinity;
  private stride = 1;
  private polledAt = 0;
  private pausedAt = 0;
  private isStopped = false;

  /**
   * The first `count` worker slots are workers. A slot after those only submits the first task, and
   * waits for it.
   */
  constructor(
    private readonly slots: readonly WorkerSlot[],
    count: number,
    private readonly self: number,
    private readonly mail: Mail,
  ) {
    this.ranks = slots.slice(0, count).map(([rank]) => rank);
    for (let step = 1; step < count && self < count; step *= 2)
      this.lifelines.set((self + step) % count, undefined);
  }

  /**
   * Submits the first task. `then` runs once it has ended and the values of its shared objects are
   * here.
   */
  submit(call: Fork, then: () => void): void {
    const onEnd = ({ uses }: Node): void =>
      this.gather(
        uses.map(({ cell }) => cell),
        then,
      );
    this.graph.adopt([[call, onEnd]]);
  }

  /** Runs tasks until the worker is told to stop. Rejects with what a task throws. */
  async work(): Promise<void> {
    while (!this.isStopped) {
      this.pausedAt = this.polledAt = performance.now();
      const isIdle = this.runSlice();
      this.flush();
      if (!isIdle) await this.mail.pause();
      else if (!this.isStopped && this.deferredWork.length === 0) await this.mail.idle();
    }
  }

  pressure(): 'thief' | 'pause' | undefined {
    const messages = this.mail.collect();
    // A body is running, so the messages are handled later.
    for (const message of messages) this.deferredWork.push(() => this.read(message));
    if (this.thieves.size > 0 || messages.some(([type]) => type === 'want')) return 'thief';
    return messages.length > 0 || performance.now() - this.pausedAt > SLICE_MS
      ? 'pause'
      : undefined;
  }

  publish(value: unknown): Version {
    const version = {
      id: `${this.self}.${++this.serial}`,
      rank: this.slots[this.self][0],
      worker: this.self,
    };
    this.mail.tell(version.rank, ['value', version, value]);
    return version;
  }

  drop(version: Version): void {
    this.mail.tell(version.rank, ['drop', version]);
  }

  /** Runs tasks for up to SLICE_MS. Returns whether the worker has run out of work. */
  private runSlice(): boolean {
    for (let untilPoll = 0; !this.isStopped;) {
      const call = this.next();
      if (call === undefined) {
        this.readMail();
        if (this.own.length > 0 || (this.graph.size > 0 && this.parked < MAX_PARKED)) continue;
        if (this.thieves.size > 0) this.share();
        if (this.parked === 0) this.requestSteal(true);
        return true;
      }
      if (--untilPoll <= 0) untilPoll = this.poll();
      this.run(call);
      if (this.thieves.size > 0 || this.deferredWork.length > 0) untilPoll = Math.min(untilPoll, 1);
      if (this.polledAt - this.pausedAt > SLICE_MS) break;
    }
    return false;
  }

  /** Picks the next task to run, and pushes it on the stack. */
  private next(): Fork | undefined {
    const { stack } = this;
    for (;;) {
      const parent = stack.length > 0 ? stack[stack.length - 1] : undefined;
      const call = parent === undefined ? this.takeReady()?.call : parent.first;
      if (call === undefined) {
        if (parent === undefined) return undefined;
        parent.last = undefined;
        stack.pop();
        if (stack.length === 0) this.graph.finish(parent.node as Node);
        continue;
      }
      if (parent !== undefined) {
        parent.first = call.next;
        call.next = undefined;
      }
      stack.push(call);
      if (this.canRun(call)) return call;
      this.analyse(Infinity);
      stack.pop();
      this.park(call.node as Node);
    }
  }

  private takeReady(): Node | undefined {
    if (this.own.length > 0) return this.own.shift();
    // Without this limit a worker would fetch the values of all ready tasks, and leave none of the
    // tasks to thieves.
    if (this.parked >= MAX_PARKED) return undefined;
    return this.graph.takeYoungest((node) => this.workerFor(node) === this.self);
  }

  /** Returns the worker that holds a value which the task will modify, or else this worker. */
  private workerFor({ uses }: Node): number {
    const away = uses.find(({ cell, rights }) => rights === Right.All && !cell.isHere);
    return away?.cell.version?.worker ?? this.self;
  }

  private canRun(call: Fork): boolean {
    const { accesses, parameters } = call.declaration;
    if (call.placement !== undefined && call.placement(this.ranks) !== this.self) return false;
    for (let i = 0; i < accesses.length; i++) {
      const access = parameters[accesses[i]];
      const given = call.args[accesses[i]];
      if (!access.isDirect || (access.rights & Right.Read) === 0) continue;
      if (
        access.isList
          ? (given as SharedCell[]).some(({ isHere }) => !isHere)
          : !(given as SharedCell).isHere
      )
        return false;
    }
    return true;
  }

  private run(call: Fork): void {
    const { declaration, args } = call;
    if (declaration.hasLists)
      call.eachAccess((cell, access) => access.isList && cell.lendTo(call, access));
    running.call = call;
    running.host = this;
    try {
      notAsync(declaration.body(...args), declaration.name);
    } finally {
      running.call = running.host = undefined;
    }
    this.tasks++;
  }

  /** Works out dependencies, from the oldest tasks up, until that many are ready. */
  private analyse(wanted: number): void {
    const { stack, graph } = this;
    let done = 0;
    for (; done < stack.length - 1 && graph.size < wanted; done++)
      graph.analyse(stack[done], stack[done + 1]);
    stack.splice(0, done);
  }

  private park(node: Node): void {
    const { placement } = node.call;
    if (placement && placement(this.ranks) !== this.self) return this.place(node);
    const cells = node.uses.filter(({ readsNow }) => readsNow).map(({ cell }) => cell);
    this.parked++;
    this.gather(cells, () => (this.parked--, this.own.push(node)));
    this.runDeferredWork();
  }

  private place(node: Node): void {
    const to = node.call.placement!(this.ranks);
    if (this.ranks[to] === undefined)
      throw misuse(
        `the place of "${node.call.declaration.name}" is none of the ${this.ranks.length} workers.`,
      );
    if (to === this.self) this.own.push(node);
    else this.ship(to, [node], false);
  }

  /** Fetches the cells' values, and calls `then` once all are here. */
  private gather(cells: readonly SharedCell[], then: () => void): void {
    const absent = cells.filter(({ isHere }) => !isHere);
    let left = absent.length;
    if (left === 0) return then();
    for (const cell of absent) {
      const onArrival = (): unknown => --left === 0 && then();
      if (this.fetching.get(cell)?.push(onArrival)) continue;
      this.fetching.set(cell, [onArrival]);
      this.mail.fetch(cell.version!, (value) =>
        this.deferredWork.push(() => this.receiveValue(cell, value)),
      );
    }
  }

  private receiveValue(cell: SharedCell, value: unknown): void {
    const waiters = this.fetching.get(cell)!;
    this.fetching.delete(cell);
    cell.receiveValue(value, this);
    for (const waiter of waiters) waiter();
  }

  private ship(to: number, nodes: Node[], wasWanted: boolean): void {
    const [rank] = this.slots[to];
    this.gather(unsettled(nodes.flatMap(({ uses }) => uses)), () => {
      const shippedTasks = nodes.map((node): ShippedTask => {
        const id = ++this.serial;
        const shipped = pack(id, node.call, node.uses, this);
        this.away.set(id, node);
        // The values that the task reads are sent now, since this worker may be in a long task by
        // the time the receiver could ask for them.
        for (const [index, state] of shipped.states.entries())
          if (
            state &&
            'version' in state &&
            node.uses[index].readsNow &&
            state.version.rank === this.slots[this.self][0]
          )
            this.mail.tell(state.version.rank, ['send', state.version, rank]);
        return shipped;
      });
      this.post(to, ['tasks', this.self, shippedTasks, wasWanted]);
    });
  }

  /**
   * Polls for messages and serves thieves, just before a task runs. Returns how many tasks to run
   * before the next poll.
   */
  private poll(): number {
    const time = performance.now();
    const isSlow = time - this.polledAt > 2 * POLL_MS;
    if (isSlow) this.stride = Math.ceil(this.stride / 4);
    else if (time - this.polledAt < POLL_MS) this.stride = Math.min(2 * this.stride, MAX_STRIDE);
    this.polledAt = time;
    this.readMail();
    if (this.thieves.size > 0) this.share();
    // If tasks are long, a steal request waits long for its answer, so it is sent before the work
    // runs out.
    if (
      isSlow &&
      this.stride === 1 &&
      this.stack.length === 1 &&
      this.graph.size + this.own.length <= this.stealSize / 2
    )
      this.requestSteal(false);
    this.flush();
    return this.stride;
  }

  private share(): void {
    const { graph, thieves } = this;
    for (const [thief, { stealSize, isIdle }] of thieves) {
      this.analyse(2 * stealSize - 1);
      const nodes: Node[] = [];
      const suits = (node: Node): boolean => this.workerFor(node) === thief;
      for (
        let node, left = Math.min(stealSize, Math.ceil(graph.size / 2));
        left > 0 && (node = graph.takeOldest(suits, !isIdle));
        left--
      )
        nodes.push(node);
      if (nodes.length === 0) continue;
      thieves.delete(thief);
      this.steals += nodes.length;
      this.ship(thief, nodes, true);
    }
  }

  /**
   * Sends a steal request to each lifeline that has none. A request that was sent ahead of need is
   * sent again once this worker is idle.
   */
  private requestSteal(isIdle: boolean): void {
    const lifelines = [...this.lifelines].filter(
      ([, asked]) => asked === undefined || (isIdle && !asked),
    );
    if (lifelines.length === 0) return;
    const ranOutQuickly = performance.now() - this.lastStealAt < MIN_STOLEN_WORK_MS;
    this.stealSize = ranOutQuickly
      ? Math.min(2 * this.stealSize, MAX_STEAL_SIZE)
      : Math.ceil(0.6 * this.stealSize);
    for (const [lifeline] of lifelines) {
      this.post(lifeline, ['want', this.self, this.stealSize, isIdle]);
      this.lifelines.set(lifeline, isIdle);
    }
  }

  private readMail(): void {
    const messages = this.mail.collect();
    this.runDeferredWork();
    for (const message of messages) this.read(message);
    this.runDeferredWork();
  }

  private runDeferredWork(): void {
    while (this.deferredWork.length > 0) for (const work of this.deferredWork.splice(0)) work();
  }

  private read(message: WorkerMessage): void {
    if (message[0] === 'stop') this.isStopped = true;
    else if (message[0] === 'want')
      this.thieves.set(message[1], { stealSize: message[2], isIdle: message[3] });
    else if (message[0] === 'tasks') this.adopt(message[1], message[2], message[3]);
    else {
      const node = this.away.get(message[1])!;
      this.away.delete(message[1]);
      applyEffects(node.uses, message[2], this);
      this.graph.finish(node);
    }
  }

  private adopt(from: number, shippedTasks: ShippedTask[], wasWanted: boolean): void {
    if (wasWanted) {
      this.lifelines.set(from, undefined);
      this.lastStealAt = performance.now();
    }
    const reporter =
      (id: number) =>
      ({ uses }: Node): void =>
        this.gather(unsettled(uses), () => this.post(from, ['ended', id, effectsOf(uses, this)]));
    this.graph.adopt(shippedTasks.map((shipped) => [unpack(shipped, this), reporter(shipped.id)]));
  }

  private post(to: number, message: WorkerMessage): void {
    if (!this.outbox.get(to)?.push(message)) this.outbox.set(to, [message]);
  }

  private flush(): void {
    if (this.outbox.size === 0) return;
    for (const [to, messages] of this.outbox) {
      try {
        this.mail.send(this.slots[to], messages);
      } catch (error) {
        throw blameTasks(error, messages);
      }
    }
    this.outbox.clear();
  }
}
