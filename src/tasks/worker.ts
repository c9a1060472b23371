// Runs tasks on one thread.
//
// Left alone, a worker goes depth first in the order of the forks, which needs no dependencies. Only
// when a thief asks, or a value is elsewhere, are those worked out, from the oldest tasks up.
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
  type Parcel,
  type Publisher,
  unpack,
  unsettled,
} from './shipping.js';
import type { Version } from './store.js';
import type { Fork } from './task.js';

// A look at the mail costs 0.2 µs, and a thief waits for it.
const LOOK_MS = 0.04;
const MAX_STRIDE = 32;
// The thread's timers and I/O get a turn this often.
const SLICE_MS = 8;
// A thief takes more at a time while what it gets lasts less than this.
const MEAL_MS = 20;
const MAX_APPETITE = 64;
const MAX_PARKED = 6;

export class Worker implements Publisher {
  tasks = 0;
  steals = 0;
  readonly here = (): number => this.self;
  /** Each is the parent of the next. The first has a node. */
  private readonly stack: Fork[] = [];
  private readonly graph = new Graph(
    (node) => this.place(node),
    (cell) => cell.release(this),
  );
  /** Ready, and for this worker alone. */
  private readonly own: Node[] = [];
  private readonly away = new Map<number, Node>();
  private readonly fetching = new Map<SharedCell, (() => void)[]>();
  /** What has come from outside the loop. */
  private readonly deferredWork: (() => void)[] = [];
  private readonly outbox = new Map<number, WorkerMessage[]>();
  private readonly thieves = new Map<number, { appetite: number; isIdle: boolean }>();
  /** For each that holds a request of this worker's: whether that was made when idle. */
  private readonly lifelines = new Map<number, boolean | undefined>();
  private readonly ranks: number[];
  /** How many tasks wait for their values. */
  private parked = 0;
  private serial = 0;
  private appetite = 1;
  private fedAt = -Infinity;
  private stride = 1;
  private lookedAt = 0;
  private pausedAt = 0;
  private isStopped = false;

  /** The first `count` worker slots are workers. One beyond them only hands out a task, and waits for it. */
  constructor(
    private readonly seats: readonly WorkerSlot[],
    count: number,
    private readonly self: number,
    private readonly mail: Mail,
  ) {
    this.ranks = seats.slice(0, count).map(([rank]) => rank);
    for (let step = 1; step < count && self < count; step *= 2)
      this.lifelines.set((self + step) % count, undefined);
  }

  /** `then` runs once it has ended, with the values of its objects here. */
  submit(call: Fork, then: () => void): void {
    const onEnd = ({ uses }: Node): void =>
      this.gather(
        uses.map(({ cell }) => cell),
        then,
      );
    this.graph.adopt([[call, onEnd]]);
  }

  /** Until it is told to stop. Rejects with what a task throws. */
  async work(): Promise<void> {
    while (!this.isStopped) {
      this.pausedAt = this.lookedAt = performance.now();
      const isIdle = this.runSlice();
      this.flush();
      if (!isIdle) await this.mail.pause();
      else if (!this.isStopped && this.deferredWork.length === 0) await this.mail.idle();
    }
  }

  pressure(): 'thief' | 'pause' | undefined {
    const letters = this.mail.collect();
    // Not now, in the middle of a body.
    for (const letter of letters) this.deferredWork.push(() => this.read(letter));
    if (this.thieves.size > 0 || letters.some(([type]) => type === 'want')) return 'thief';
    return letters.length > 0 || performance.now() - this.pausedAt > SLICE_MS ? 'pause' : undefined;
  }

  publish(value: unknown): Version {
    const version = {
      id: `${this.self}.${++this.serial}`,
      rank: this.seats[this.self][0],
      worker: this.self,
    };
    this.mail.tell(version.rank, ['value', version, value]);
    return version;
  }

  drop(version: Version): void {
    this.mail.tell(version.rank, ['drop', version]);
  }

  /** Gives whether it has run out of work. */
  private runSlice(): boolean {
    for (let untilLook = 0; !this.isStopped;) {
      const call = this.next();
      if (call === undefined) {
        this.readMail();
        if (this.own.length > 0 || (this.graph.size > 0 && this.parked < MAX_PARKED)) continue;
        if (this.thieves.size > 0) this.share();
        if (this.parked === 0) this.beg(true);
        return true;
      }
      if (--untilLook <= 0) untilLook = this.look();
      this.run(call);
      if (this.thieves.size > 0 || this.deferredWork.length > 0) untilLook = Math.min(untilLook, 1);
      if (this.lookedAt - this.pausedAt > SLICE_MS) break;
    }
    return false;
  }

  /** The task to run now, which it puts on the stack. */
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
    // A worker would otherwise send for the values of all that are ready, and keep those from thieves.
    if (this.parked >= MAX_PARKED) return undefined;
    return this.graph.takeYoungest((node) => this.workerFor(node) === this.self);
  }

  /** The one that has what the task is to modify. */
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

  /** `then` runs once their values are here. */
  private gather(cells: readonly SharedCell[], then: () => void): void {
    const absent = cells.filter(({ isHere }) => !isHere);
    let left = absent.length;
    if (left === 0) return then();
    for (const cell of absent) {
      const landed = (): unknown => --left === 0 && then();
      if (this.fetching.get(cell)?.push(landed)) continue;
      this.fetching.set(cell, [landed]);
      this.mail.fetch(cell.version!, (value) =>
        this.deferredWork.push(() => this.land(cell, value)),
      );
    }
  }

  private land(cell: SharedCell, value: unknown): void {
    const waiters = this.fetching.get(cell)!;
    this.fetching.delete(cell);
    cell.land(value, this);
    for (const waiter of waiters) waiter();
  }

  private ship(to: number, nodes: Node[], wasWanted: boolean): void {
    const [rank] = this.seats[to];
    this.gather(unsettled(nodes.flatMap(({ uses }) => uses)), () => {
      const parcels = nodes.map((node): Parcel => {
        const id = ++this.serial;
        const parcel = pack(id, node.call, node.uses, this);
        this.away.set(id, node);
        // Now, since this worker may be in a long task by the time that the other could ask.
        for (const [index, state] of parcel.states.entries())
          if (
            state &&
            'version' in state &&
            node.uses[index].readsNow &&
            state.version.rank === this.seats[this.self][0]
          )
            this.mail.tell(state.version.rank, ['send', state.version, rank]);
        return parcel;
      });
      this.post(to, ['tasks', this.self, parcels, wasWanted]);
    });
  }

  /** With a task in hand. Gives how many to run before the next look. */
  private look(): number {
    const time = performance.now();
    const isSlow = time - this.lookedAt > 2 * LOOK_MS;
    if (isSlow) this.stride = Math.ceil(this.stride / 4);
    else if (time - this.lookedAt < LOOK_MS) this.stride = Math.min(2 * this.stride, MAX_STRIDE);
    this.lookedAt = time;
    this.readMail();
    if (this.thieves.size > 0) this.share();
    // Where tasks are long, so is the wait for an answer.
    if (
      isSlow &&
      this.stride === 1 &&
      this.stack.length === 1 &&
      this.graph.size + this.own.length <= this.appetite / 2
    )
      this.beg(false);
    this.flush();
    return this.stride;
  }

  private share(): void {
    const { graph, thieves } = this;
    for (const [thief, { appetite, isIdle }] of thieves) {
      this.analyse(2 * appetite - 1);
      const nodes: Node[] = [];
      const suits = (node: Node): boolean => this.workerFor(node) === thief;
      for (
        let node, left = Math.min(appetite, Math.ceil(graph.size / 2));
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

  /** A request that was made ahead of need is made again once this worker is idle. */
  private beg(isIdle: boolean): void {
    const lifelines = [...this.lifelines].filter(
      ([, asked]) => asked === undefined || (isIdle && !asked),
    );
    if (lifelines.length === 0) return;
    const isHungry = performance.now() - this.fedAt < MEAL_MS;
    this.appetite = isHungry
      ? Math.min(2 * this.appetite, MAX_APPETITE)
      : Math.ceil(0.6 * this.appetite);
    for (const [lifeline] of lifelines) {
      this.post(lifeline, ['want', this.self, this.appetite, isIdle]);
      this.lifelines.set(lifeline, isIdle);
    }
  }

  private readMail(): void {
    const letters = this.mail.collect();
    this.runDeferredWork();
    for (const letter of letters) this.read(letter);
    this.runDeferredWork();
  }

  private runDeferredWork(): void {
    while (this.deferredWork.length > 0) for (const work of this.deferredWork.splice(0)) work();
  }

  private read(letter: WorkerMessage): void {
    if (letter[0] === 'stop') this.isStopped = true;
    else if (letter[0] === 'want')
      this.thieves.set(letter[1], { appetite: letter[2], isIdle: letter[3] });
    else if (letter[0] === 'tasks') this.adopt(letter[1], letter[2], letter[3]);
    else {
      const node = this.away.get(letter[1])!;
      this.away.delete(letter[1]);
      applyEffects(node.uses, letter[2], this);
      this.graph.finish(node);
    }
  }

  private adopt(from: number, parcels: Parcel[], wasWanted: boolean): void {
    if (wasWanted) {
      this.lifelines.set(from, undefined);
      this.fedAt = performance.now();
    }
    const reporter =
      (id: number) =>
      ({ uses }: Node): void =>
        this.gather(unsettled(uses), () => this.post(from, ['ended', id, effectsOf(uses, this)]));
    this.graph.adopt(parcels.map((parcel) => [unpack(parcel, this), reporter(parcel.id)]));
  }

  private post(to: number, letter: WorkerMessage): void {
    if (!this.outbox.get(to)?.push(letter)) this.outbox.set(to, [letter]);
  }

  private flush(): void {
    if (this.outbox.size === 0) return;
    for (const [to, letters] of this.outbox) {
      try {
        this.mail.send(this.seats[to], letters);
      } catch (error) {
        throw blameTasks(error, letters);
      }
    }
    this.outbox.clear();
  }
}
