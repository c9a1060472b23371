// Hands tasks to a rank's threads, by the rules of native/threads/pool.h.
import type { NativePool } from '../addon.js';
import { ThreadState } from '../../core/thread-state.js';
import {
  type Address,
  addressOf,
  DEDICATED,
  KEEPER_THREAD,
  KILL,
  Kind,
  threadOf,
} from '../../wire/frame.js';
import { numbersIn, type Router } from './records.js';

interface Task {
  readonly source: Address;
  readonly id: number;
  readonly terms: number;
  readonly frame: Uint8Array;
}

interface Seat {
  state: 'starting' | 'idle' | 'busy' | 'leaving';
  task?: Task;
  posture?: number;
  begun?: boolean;
  cancelled?: boolean;
  doomed?: boolean;
}

function takesPlace({ state, task, posture }: Seat): boolean {
  return state === 'busy' && !(task!.terms & DEDICATED) && posture === ThreadState.Running;
}

export class Pool {
  private places = 0;
  private limit = 0;
  private readonly seats = new Map<number, Seat>();
  private queued: Task[] = [];
  private dedicated: Task[] = [];
  private readonly tickets = new Map<number, Set<number>>();
  private tasks = 0;
  private dispatched = 0;
  private changes = 0;
  private keeperKnows = false;
  private watched = false;

  /** `hasMail` tells whether a thread has frames that it has not looked at. */
  constructor(
    private readonly router: Router,
    private readonly hasMail: (thread: number) => boolean,
  ) {}

  /** As one thread sees it. `leaves` is told of a thread that has gone. */
  face(self: number, leaves: (thread: number) => void): NativePool {
    const own = (): Seat => this.seats.get(self)!;
    return {
      open: (places, limit) => void Object.assign(this, { places, limit }),
      submit: (source, frame) => this.submit(source, frame),
      cancel: (source, id) => this.cancel(source, id),
      census: (watch) => this.census(watch),
      arrive: () => this.update(self, (seat) => seat.state === 'starting' && (seat.state = 'idle')),
      want() {},
      holds: (source, id) =>
        own().state === 'busy' && own().task!.source === source && own().task!.id === id,
      begin: () => (own().begun = !own().cancelled),
      isCancelled: () => own().cancelled === true,
      pose: (posture) => this.update(self, (seat) => (seat.posture = posture)),
      finish: (leaving) =>
        this.update(
          self,
          (seat) =>
            seat.state === 'busy' && (seat.state = leaving || seat.doomed ? 'leaving' : 'idle'),
        ),
      issueTicket: (ticket) =>
        void this.tickets.set(self, (this.tickets.get(self) ?? new Set()).add(ticket)),
      takeTicket: (thread, ticket) => this.tickets.get(thread)?.delete(ticket) === true,
      review: () => this.review(),
      recruit: (least) => this.recruit(least),
      vacate: (thread) => (leaves(thread), this.vacate(thread)),
      refuse: (onlyDedicated) => this.refuse(onlyDedicated),
    };
  }

  submit(source: Address, frame: Uint8Array): void {
    const terms = new DataView(frame.buffer, frame.byteOffset).getUint32(4, true);
    const task = { source, id: numbersIn(frame, 3)[2], terms, frame };
    this.tasks++;
    if (terms & DEDICATED) this.dedicated.push(task);
    else if (threadOf(source) === 0) this.queued.push(task);
    // Depth first: nested joins then block as many threads as they are deep, not as they are wide.
    else this.queued.unshift(task);
    this.dispatch();
  }

  private count(isCounted: (seat: Seat) => unknown): number {
    let count = 0;
    for (const seat of this.seats.values()) if (isCounted(seat)) count++;
    return count;
  }

  private cancel(source: Address, id: number): void {
    const matches = (task: Task): boolean => task.source === source && (id === 0 || task.id === id);
    for (const [thread, seat] of this.seats) {
      if (seat.state !== 'busy' || seat.cancelled || !matches(seat.task!)) continue;
      seat.cancelled = true;
      seat.doomed = seat.begun && (seat.task!.terms & KILL) !== 0;
      this.router.notify(thread, Kind.Cancelled, 0);
      if (seat.doomed) this.router.notify(KEEPER_THREAD, Kind.Kill, thread);
    }
    const unwanted = [...this.dedicated, ...this.queued].filter(matches);
    this.dedicated = this.dedicated.filter((task) => !matches(task));
    this.queued = this.queued.filter((task) => !matches(task));
    this.turnAway(unwanted);
  }

  private census(watch: boolean): ReturnType<NativePool['census']> {
    const { tasks, changes } = this;
    this.watched ||= watch && tasks > 0;
    const sleepers = [...this.seats].filter(
      ([thread, { state, posture }]) =>
        state === 'busy' && posture === ThreadState.Dormant && !this.hasMail(thread),
    );
    return { tasks, changes, dormant: sleepers.length === tasks };
  }

  private update(thread: number, change: (seat: Seat) => unknown): void {
    const seat = this.seats.get(thread)!;
    const wasBusy = seat.state === 'busy';
    change(seat);
    this.changes++;
    if (wasBusy && seat.state !== 'busy') this.endTask();
    this.dispatch();
  }

  private review(): ReturnType<NativePool['review']> {
    const { dedicated, queued, dispatched } = this;
    const running = this.count(takesPlace);
    const regular = this.count(({ state, task }) =>
      state === 'busy' ? !(task!.terms & DEDICATED) : state !== 'leaving',
    );
    const urgent = dedicated.length - this.count(({ state }) => state === 'starting');
    const free = Math.max(this.places - running, 0);
    const wanted = Math.max(Math.min(queued.length, free) + Math.min(urgent, 0), 0);
    const unsettled = (this.keeperKnows = dedicated.length > 0 || (queued.length > 0 && free > 0));
    return { urgent: Math.max(urgent, 0), wanted, regular, running, dispatched, unsettled };
  }

  private recruit(least: number): number {
    for (let thread = least; thread <= this.limit; thread++) {
      if (this.seats.has(thread)) continue;
      this.seats.set(thread, { state: 'starting' });
      return thread;
    }
    return 0;
  }

  private vacate(thread: number): ReturnType<NativePool['vacate']> {
    const { state, task } = this.seats.get(thread)!;
    this.update(thread, (seat) => (seat.state = 'leaving'));
    this.seats.delete(thread);
    this.tickets.delete(thread);
    return {
      wasStarting: state === 'starting',
      task: state === 'busy' ? { source: task!.source, id: task!.id } : undefined,
    };
  }

  private refuse(onlyDedicated: boolean): void {
    // As many as there are threads on their way keep their turn.
    this.turnAway(
      this.dedicated.splice(onlyDedicated ? this.count(({ state }) => state === 'starting') : 0),
    );
    if (!onlyDedicated) this.turnAway(this.queued.splice(0));
  }

  private dispatch(): void {
    for (;;) {
      const queue = this.dedicated.length > 0 ? this.dedicated : this.queued;
      if (queue.length === 0 || (queue === this.queued && this.count(takesPlace) >= this.places))
        return;
      const [thread] = [...this.seats].find(([, { state }]) => state === 'idle') ?? [];
      if (thread === undefined) break;
      const task = queue.shift()!;
      this.seats.set(thread, { state: 'busy', task, posture: ThreadState.Running });
      this.dispatched++;
      this.changes++;
      this.hand(task, thread);
    }
    if (!this.keeperKnows) this.router.notify(KEEPER_THREAD, Kind.Demand, 0);
    this.keeperKnows = true;
  }

  private turnAway(tasks: readonly Task[]): void {
    for (const task of tasks) {
      this.hand(task, KEEPER_THREAD);
      this.endTask();
    }
  }

  private hand({ source, frame }: Task, thread: number): void {
    this.router.send(source, addressOf(this.router.rank, thread), frame);
  }

  private endTask(): void {
    if (--this.tasks > 0 || !this.watched) return;
    this.watched = false;
    this.router.notify(0, Kind.PoolIdle, 0);
  }
}
