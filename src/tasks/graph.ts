// Dependencies, for the tasks that can no longer simply run in the order of their forks.
//
// A task has no right that its parent lacks, so only siblings need be compared. The accesses of
// siblings to one object fall into phases: reads, or accumulations by one operator, or one write.
import { type Operator, Right } from './access.js';
import type { SharedCell } from './cell.js';
import type { Fork } from './task.js';

/** All of one task's accesses to one object. */
export interface Use {
  readonly cell: SharedCell;
  rights: number;
  operator: Operator<unknown> | undefined;
  /** Whether the body itself may read the value. */
  readsNow: boolean;
}

function usesOf(call: Fork): Use[] {
  const uses = new Map<SharedCell, Use>();
  call.eachAccess((cell, { rights, operator, isDirect }) => {
    const use = uses.get(cell) ?? { cell, rights, operator, readsNow: false };
    if (use.rights !== rights || use.operator !== operator)
      [use.rights, use.operator] = [Right.All, undefined];
    use.readsNow ||= isDirect && (rights & Right.Read) !== 0;
    uses.set(cell, use);
  });
  return [...uses.values()];
}

interface Phase {
  readonly use: Use;
  readonly isFirst: boolean;
  /** The tasks that wait for this phase to begin. */
  readonly members: Node[];
  unfinished: number;
  next: Phase | undefined;
}

/** Sibling tasks: the children of one task, or the tasks that came in one steal. */
interface Family {
  readonly parent: Node | undefined;
  /**
   * The family's place in the order of creation. The tasks of an older family are likely to fork
   * more work.
   */
  readonly age: number;
  unfinished: number;
  /** The tasks that are ready to run are the entries from index `taken` on. */
  ready: (Node | undefined)[];
  taken: number;
}

export class Node {
  /** How many of its phases have not begun. */
  waits = 0;
  readonly phases: Phase[] = [];
  readonly uses: Use[];

  constructor(
    readonly call: Fork,
    readonly family: Family,
    /**
     * Called when the task and its descendants have ended. Only a task with no parent on this
     * worker has it.
     */
    readonly onEnd?: (node: Node) => void,
  ) {
    this.uses = usesOf(call);
    call.node = this;
    family.unfinished++;
  }
}

// How far among ready siblings a worker looks for one that suits it.
const LOOK_AHEAD = 200;

export class Graph {
  /** How many ready tasks have no placement, and so may be stolen. */
  size = 0;
  /** The families that have such tasks, the oldest first. */
  private readonly families: Family[] = [];
  private familiesMade = 0;

  constructor(
    /** Called with each task that becomes ready and has a placement. */
    private readonly onPlaced: (node: Node) => void,
    /** Called with each shared object after its last use. */
    private readonly onLastUse: (cell: SharedCell) => void,
  ) {}

  /**
   * Adds tasks that are ready and have no parent on this worker, each with a callback for its end.
   */
  adopt(calls: readonly (readonly [Fork, (node: Node) => void])[]): void {
    const family = this.familyOf(undefined);
    for (const [call, onEnd] of calls) this.offer(new Node(call, family, onEnd));
  }

  /** Takes over the children of a task: the one that has started, and those that have not. */
  analyse(parent: Fork, started: Fork): void {
    const family = this.familyOf(parent.node as Node | undefined);
    const latest = new Map<SharedCell, Phase>();
    const enter = (call: Fork): Node => {
      const node = new Node(call, family);
      for (const use of node.uses) {
        const last = latest.get(use.cell);
        const joins =
          last?.use.rights === use.rights &&
          last.use.operator === use.operator &&
          (use.rights & Right.Write) === 0;
        const phase = joins
          ? last
          : { use, isFirst: !last, members: [], unfinished: 0, next: undefined };
        if (last && !joins) last.next = phase;
        if (!phase.isFirst) {
          phase.members.push(node);
          node.waits++;
        }
        phase.unfinished++;
        node.phases.push(phase);
        latest.set(use.cell, phase);
      }
      return node;
    };
    enter(started);
    for (let call; (call = parent.first); call.next = undefined) {
      parent.first = call.next;
      const node = enter(call);
      if (node.waits === 0) this.offer(node);
    }
  }

  /**
   * Notes that a task and all its descendants have ended, and makes ready the tasks that waited
   * only for them.
   */
  finish(ended: Node): void {
    for (let node: Node | undefined = ended; node;) {
      const { family, phases, call }: Node = node;
      for (const phase of phases) {
        if (--phase.unfinished > 0) continue;
        for (const member of phase.next?.members.splice(0) ?? [])
          if (--member.waits === 0) this.offer(member);
        const { cell } = phase.use;
        if (!phase.next && family.parent && cell.maker === family.parent.call) this.onLastUse(cell);
      }
      call.args = [];
      node.onEnd?.(node);
      node = --family.unfinished === 0 ? family.parent : undefined;
    }
  }

  /**
   * Takes a ready task of the youngest family, for this worker, which goes depth first. It prefers
   * a task that `suits`.
   */
  takeYoungest(suits: (node: Node) => boolean): Node | undefined {
    return this.take(this.families.length - 1, suits);
  }

  /**
   * Takes a ready task of the oldest family, for a thief. With `onlyForked`, it skips tasks that
   * were themselves stolen.
   */
  takeOldest(suits: (node: Node) => boolean, onlyForked: boolean): Node | undefined {
    return this.take(onlyForked ? this.families.findIndex(({ parent }) => parent) : 0, suits);
  }

  private familyOf(parent: Node | undefined): Family {
    return { parent, age: this.familiesMade++, unfinished: 0, ready: [], taken: 0 };
  }

  private offer(node: Node): void {
    if (node.call.placement) return this.onPlaced(node);
    const { families } = this;
    const { family } = node;
    if (family.ready.push(node) === 1)
      families.splice(families.findLastIndex(({ age }) => age < family.age) + 1, 0, family);
    this.size++;
  }

  private take(index: number, suits: (node: Node) => boolean): Node | undefined {
    if (this.size === 0 || index < 0) return undefined;
    const family = this.families[index];
    const { ready, taken } = family;
    const end = Math.min(ready.length, taken + LOOK_AHEAD);
    let at = taken;
    while (at < end && !suits(ready[at]!)) at++;
    if (at === end) at = taken;
    const node = ready[at];
    ready.copyWithin(taken + 1, taken, at);
    ready[family.taken++] = undefined;
    this.size--;
    if (family.taken === family.ready.length) {
      [family.ready, family.taken] = [[], 0];
      this.families.splice(index, 1);
    }
    return node;
  }
}
