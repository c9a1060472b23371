// Hands tasks to a rank's threads, by the rules of native/threads/pool.h.
// test/engine/hub-rules.test.ts holds the two to the same answers, and says where they must differ.
import type { NativePool } from '../addon.js';
import { ThreadState } from '../../core/thread-state.js';
import {
  type Address,
  addressOf,
  DEDICATED,
  POOL_MANAGER_THREAD,
  KILL,
  Kind,
  threadOf,
} from '../../wire/frame.js';
import { numbersIn, type Router } from './batch.js';

interface QueuedSpawn {
  readonly source: Address;
  readonly id: number;
  readonly flags: number;
  readonly frame: Uint8Array;
}

interface Slot {
  state: 'starting' | 'idle' | 'busy' | 'leaving';
  task?: QueuedSpawn;
  threadState?: number;
  begun?: boolean;
  cancelled?: boolean;
  mustKill?: boolean;
}

function countsAsRunning({ state, task, threadState }: Slot): boolean {
  return state === 'busy' && !(task!.flags & DEDICATED) && threadState === ThreadState.Running;
}

export class HubPool {
  private places = 0;
  private limit = 0;
  private readonly slots = new Map<number, Slot>();
  /** The idle threads, with the one that worked last at the end. */
  private readonly idle = new Set<number>();
  private queued: QueuedSpawn[] = [];
  private dedicated: QueuedSpawn[] = [];
  private readonly tickets = new Map<number, Set<number>>();
  private tasks = 0;
  private dispatched = 0;
  private changes = 0;
  private isManagerNotified = false;
  private watched = false;

  /** `hasUnreadFrames` tells whether a thread has frames that it has not looked at. */
  constructor(
    private readonly router: Router,
    private readonly hasUnreadFrames: (thread: number) => boolean,
  ) {}

  /**
   * Returns the pool as one thread sees it. `onThreadExit` is called for each thread that has
   * ended.
   */
  viewFor(self: number, onThreadExit: (thread: number) => void): NativePool {
    const own = (): Slot => this.slots.get(self)!;
    return {
      open: (places, limit) => void Object.assign(this, { places, limit }),
      submit: (source, frame) => this.submit(source, frame),
      cancel: (source, id) => this.cancel(source, id),
      census: (watch) => this.census(watch),
      arrive: () => this.update(self, (slot) => slot.state === 'starting' && (slot.state = 'idle')),
      want() {},
      holds: (source, id) =>
        own().state === 'busy' && own().task!.source === source && own().task!.id === id,
      begin: () => (own().begun = !own().cancelled),
      isCancelled: () => own().cancelled === true,
      pose: (threadState) => this.update(self, (slot) => (slot.threadState = threadState)),
      finish: (leaving) =>
        this.update(
          self,
          (slot) =>
            slot.state === 'busy' && (slot.state = leaving || slot.mustKill ? 'leaving' : 'idle'),
        ),
      issueTicket: (ticket) =>
        void this.tickets.set(self, (this.tickets.get(self) ?? new Set()).add(ticket)),
      takeTicket: (thread, ticket) => this.tickets.get(thread)?.delete(ticket) === true,
      review: () => this.review(),
      recruit: (least) => this.recruit(least),
      vacate: (thread) => (onThreadExit(thread), this.vacate(thread)),
      refuse: (onlyDedicated) => this.refuse(onlyDedicated),
    };
  }

  submit(source: Address, frame: Uint8Array): void {
    const flags = new DataView(frame.buffer, frame.byteOffset).getUint32(4, true);
    const task = { source, id: numbersIn(frame, 3)[2], flags, frame };
    this.tasks++;
    if (flags & DEDICATED) this.dedicated.push(task);
    else if (threadOf(source) === 0) this.queued.push(task);
    // Depth first: nested joins then block as many threads as they are deep, not as they are wide.
    else this.queued.unshift(task);
    this.dispatch();
  }

  private count(isCounted: (slot: Slot) => unknown): number {
    let count = 0;
    for (const slot of this.slots.values()) if (isCounted(slot)) count++;
    return count;
  }

  private cancel(source: Address, id: number): void {
    const matches = (task: QueuedSpawn): boolean =>
      task.source === source && (id === 0 || task.id === id);
    for (const [thread, slot] of this.slots) {
      if (slot.state !== 'busy' || slot.cancelled || !matches(slot.task!)) continue;
      slot.cancelled = true;
      slot.mustKill = slot.begun && (slot.task!.flags & KILL) !== 0;
      this.router.notify(thread, Kind.Cancelled, 0);
      if (slot.mustKill) this.router.notify(POOL_MANAGER_THREAD, Kind.Kill, thread);
    }
    const unwanted = [...this.dedicated, ...this.queued].filter(matches);
    this.dedicated = this.dedicated.filter((task) => !matches(task));
    this.queued = this.queued.filter((task) => !matches(task));
    this.rejectTasks(unwanted);
  }

  private census(watch: boolean): ReturnType<NativePool['census']> {
    const { tasks, changes } = this;
    this.watched ||= watch && tasks > 0;
    const sleepers = [...this.slots].filter(
      ([thread, { state, threadState }]) =>
        state === 'busy' && threadState === ThreadState.Dormant && !this.hasUnreadFrames(thread),
    );
    return { tasks, changes, dormant: sleepers.length === tasks };
  }

  private update(thread: number, change: (slot: Slot) => unknown): void {
    const slot = this.slots.get(thread)!;
    const wasBusy = slot.state === 'busy';
    change(slot);
    this.changes++;
    if (slot.state === 'idle') this.idle.add(thread);
    else this.idle.delete(thread);
    if (wasBusy && slot.state !== 'busy') this.endTask();
    this.dispatch();
  }

  private review(): ReturnType<NativePool['review']> {
    const { dedicated, queued, dispatched } = this;
    const running = this.count(countsAsRunning);
    const regular = this.count(({ state, task }) =>
      state === 'busy' ? !(task!.flags & DEDICATED) : state !== 'leaving',
    );
    const urgent = dedicated.length - this.count(({ state }) => state === 'starting');
    const free = Math.max(this.places - running, 0);
    const wanted = Math.max(Math.min(queued.length, free) + Math.min(urgent, 0), 0);
    const unsettled = (this.isManagerNotified =
      dedicated.length > 0 || (queued.length > 0 && free > 0));
    return { urgent: Math.max(urgent, 0), wanted, regular, running, dispatched, unsettled };
  }

  private recruit(least: number): number {
    for (let thread = least; thread <= this.limit; thread++) {
      if (this.slots.has(thread)) continue;
      this.slots.set(thread, { state: 'starting' });
      return thread;
    }
    return 0;
  }

  private vacate(thread: number): ReturnType<NativePool['vacate']> {
    const { state, task } = this.slots.get(thread)!;
    this.update(thread, (slot) => (slot.state = 'leaving'));
    this.slots.delete(thread);
    this.tickets.delete(thread);
    return {
      wasStarting: state === 'starting',
      task: state === 'busy' ? { source: task!.source, id: task!.id } : undefined,
    };
  }

  private refuse(onlyDedicated: boolean): void {
    // For each thread that is starting, one queued task keeps its turn.
    const kept = onlyDedicated ? this.count(({ state }) => state === 'starting') : 0;
    this.rejectTasks(this.dedicated.splice(kept).reverse());
    if (!onlyDedicated) this.rejectTasks(this.queued.splice(0));
  }

  private dispatch(): void {
    for (;;) {
      const queue = this.dedicated.length > 0 ? this.dedicated : this.queued;
      if (
        queue.length === 0 ||
        (queue === this.queued && this.count(countsAsRunning) >= this.places)
      )
        return;
      const thread = [...this.idle].at(-1);
      if (thread === undefined) break;
      this.idle.delete(thread);
      const task = queue.shift()!;
      this.slots.set(thread, { state: 'busy', task, threadState: ThreadState.Running });
      this.dispatched++;
      this.changes++;
      this.sendTask(task, thread);
    }
    if (!this.isManagerNotified) this.router.notify(POOL_MANAGER_THREAD, Kind.Demand, 0);
    this.isManagerNotified = true;
  }

  private rejectTasks(tasks: readonly QueuedSpawn[]): void {
    for (const task of tasks) {
      this.sendTask(task, POOL_MANAGER_THREAD);
      this.endTask();
    }
  }

  private sendTask({ source, frame }: QueuedSpawn, thread: number): void {
    this.router.send(source, addressOf(this.router.rank, thread), frame);
  }

  private endTask(): void {
    if (--this.tasks > 0 || !this.watched) return;
    this.watched = false;
    this.router.notify(0, Kind.PoolIdle, 0);
  }
}
