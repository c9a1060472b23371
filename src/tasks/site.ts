// One rank's part in one execution. If `world.threads` is at most 1, the main thread is the rank's
// worker. Otherwise that many workers are spawned, and the main thread only keeps their mailboxes
// and the store.
import { firstOf, type Pending, service, type World } from 'inuktitut';
import type { WorkerMessage, Mail, WorkerSlot } from './mail.js';
import type { Statistics } from './statistics.js';
import { Store, type StoreNote, type Version } from './store.js';
import { Worker } from './worker.js';

export interface ExecutionPlan {
  /** The execution's id, which is unique in the job. */
  readonly id: string;
  /** The rank that has called `execute`. */
  readonly origin: number;
  readonly seats: readonly WorkerSlot[];
  /**
   * How many of `seats` are workers. A further one is the origin's main thread, which only submits
   * the first task.
   */
  readonly count: number;
}

type Counts = Pick<Statistics, 'tasks' | 'steals'>;

class Mailbox {
  /**
   * The ids of dropped versions that this mailbox's pool thread has yet to remove from its cache.
   */
  readonly dropped: string[] = [];
  private readonly letters: WorkerMessage[] = [];
  private onArrival: (() => void) | undefined = undefined;

  add(letters: readonly WorkerMessage[]): void {
    for (const message of letters) this.letters.push(message);
    this.wake();
  }

  wake(): void {
    this.onArrival?.();
    this.onArrival = undefined;
  }

  collect(): WorkerMessage[] {
    return this.letters.length === 0 ? NOTHING : this.letters.splice(0);
  }

  async idle(): Promise<void> {
    if (this.letters.length === 0) await new Promise<void>((resolve) => (this.onArrival = resolve));
  }
}

const NOTHING: WorkerMessage[] = [];
/** This rank's running executions, by id. A message for one that has ended is dropped. */
export const sites = new Map<string, Site>();

export class Site {
  readonly store: Store;
  /** The worker of this rank's main thread, if that has one. */
  worker: Worker | undefined = undefined;
  /** Called with a worker's error. It is set only on the rank that has called `execute`. */
  onFailure: (error: unknown) => void = () => {};
  private readonly boxes = new Map<number, Mailbox>();
  private readonly jobs: Promise<Counts | undefined>[] = [];
  /**
   * The resolvers of unfinished fetches. `stop` calls them, since after a failure their values may
   * never come.
   */
  private readonly fetches = new Set<(value: unknown) => void>();
  private hasBegun = false;

  constructor(
    private readonly world: World,
    private readonly id: string,
  ) {
    this.store = new Store(
      world.rank,
      (rank, note) => tell(world, id, rank, note),
      (version) => {
        for (const [seat, box] of this.boxes) if (seat > 0) box.dropped.push(version.id);
      },
    );
  }

  boxOf(seat: number): Mailbox {
    if (!this.boxes.has(seat)) this.boxes.set(seat, new Mailbox());
    return this.boxes.get(seat)!;
  }

  begin(plan: ExecutionPlan): void {
    const { world } = this;
    if (this.hasBegun) return;
    this.hasBegun = true;
    plan.seats.forEach(([rank, seat], self) => {
      if (rank !== world.rank) return;
      this.boxOf(seat);
      if (seat === 0) this.worker = new Worker(plan.seats, plan.count, self, this.mail());
      const job =
        seat === 0
          ? world.yield().then(() => work(this.worker!))
          : world.spawn(rank, WORK, { plan, self }, { dedicated: true });
      this.jobs.push(job.catch((error: unknown) => void this.fail(plan.origin, error)));
    });
  }

  async stop(): Promise<Omit<Statistics, 'workers'>> {
    for (const box of this.boxes.values()) box.add([['stop']]);
    const counts = await Promise.all(this.jobs);
    sites.delete(this.id);
    for (const box of this.boxes.values()) box.wake();
    for (const resolve of this.fetches) resolve(undefined);
    const sum = (field: keyof Counts): number =>
      counts.reduce((total, each) => total + (each?.[field] ?? 0), 0);
    return {
      tasks: sum('tasks'),
      steals: sum('steals'),
      transfers: this.store.transfers,
      held: this.store.peak,
    };
  }

  /** Fetches a value for one of this rank's pool threads. */
  fetch(version: Version): Promise<unknown> {
    return new Promise((resolve) => {
      this.fetches.add(resolve);
      this.store.get(version, (value) => (this.fetches.delete(resolve), resolve(value)));
    });
  }

  fail(origin: number, error: unknown): void {
    const { world, id } = this;
    if (origin === world.rank) return this.onFailure(error);
    try {
      void world.post(origin, FAIL, { id, error });
    } catch (refusal) {
      const text = error instanceof Error ? String(error) : 'a task has thrown what cannot be sent';
      void world.post(origin, FAIL, { id, error: new Error(text, { cause: refusal }) });
    }
  }

  private mail(): Mail {
    const { world, id, store } = this;
    const box = this.boxOf(0);
    return {
      send: (to, letters) => void world.post(to[0], DELIVER, { id, seat: to[1], letters }),
      collect: () => (world.poll(), box.collect()),
      idle: () => box.idle(),
      pause: () => world.yield(),
      tell: (rank, note) => (rank === world.rank ? store.take(note) : tell(world, id, rank, note)),
      fetch: (version, then) => store.get(version, (value) => (then(value), box.wake())),
    };
  }
}

/**
 * Posts a note to a rank's store. A value in it can be borrowed, since it changes only after its
 * version has been read for the last time.
 */
function tell(world: World, id: string, rank: number, note: StoreNote): void {
  void world.post(rank, TELL, { id, note }, { borrow: true });
}

async function work(worker: Worker): Promise<Counts> {
  await worker.work();
  return { tasks: worker.tasks, steals: worker.steals };
}

/**
 * The Mail of a worker on a pool thread. Such a thread can be reached only by the answer to a call,
 * so it always keeps a call to COLLECT open.
 */
function mailOfThread(world: World, id: string, seat: number): Mail {
  const ask = (): Pending<{ letters: WorkerMessage[]; dropped: string[] }> =>
    world.call(world.rank, COLLECT, { id, seat });
  let asked: ReturnType<typeof ask> | undefined = ask();
  const known = new Map<string, unknown>();
  const fetches = new Map<Pending<unknown>, (value: unknown) => void>();
  return {
    send: (to, letters) => void world.post(to[0], DELIVER, { id, seat: to[1], letters }),
    collect() {
      for (const [fetch, then] of fetches)
        if (fetch.test() && fetches.delete(fetch)) then(fetch.wait());
      if (!asked?.test()) return NOTHING;
      const { letters, dropped } = asked.wait();
      for (const each of dropped) known.delete(each);
      asked = letters.some(([type]) => type === 'stop') ? undefined : ask();
      return letters;
    },
    idle: () => firstOf([asked!, ...fetches.keys()]),
    pause: () => world.yield(),
    tell(rank, note) {
      if (note[0] === 'value') known.set(note[1].id, note[2]);
      tell(world, id, rank, note);
    },
    fetch(version, then) {
      if (known.has(version.id)) return then(known.get(version.id));
      fetches.set(
        world.call(world.rank, FETCH, { id, version }),
        (value) => (known.set(version.id, value), then(value)),
      );
    },
  };
}

// `seat` is a slot on this rank, and `letters` are its messages. Recordings hash these keys, so
// they must keep their names.
const DELIVER = service(
  'inuktitut.tasks.deliver',
  ({ id, seat, letters }: { id: string; seat: number; letters: WorkerMessage[] }) =>
    sites.get(id)?.boxOf(seat).add(letters),
);
const TELL = service('inuktitut.tasks.tell', ({ id, note }: { id: string; note: StoreNote }) =>
  sites.get(id)?.store.take(note),
);
const FAIL = service('inuktitut.tasks.fail', ({ id, error }: { id: string; error: unknown }) =>
  sites.get(id)?.onFailure(error),
);
const COLLECT = service(
  'inuktitut.tasks.collect',
  async ({ id, seat }: { id: string; seat: number }) => {
    const box = sites.get(id)?.boxOf(seat);
    await box?.idle();
    return { letters: box?.collect() ?? [], dropped: box?.dropped.splice(0) ?? [] };
  },
);
const FETCH = service(
  'inuktitut.tasks.fetch',
  ({ id, version }: { id: string; version: Version }) => sites.get(id)?.fetch(version),
);
const WORK = service(
  'inuktitut.tasks.work',
  ({ plan, self }: { plan: ExecutionPlan; self: number }, { world }) =>
    work(
      new Worker(plan.seats, plan.count, self, mailOfThread(world, plan.id, plan.seats[self][1])),
    ),
);
