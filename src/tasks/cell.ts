// A shared object, as one worker has it. A task that is stolen gets cells of its own.
import { type Operator, type Parameter, Right, type Shared } from './access.js';
import { misuse } from './misuse.js';
import type { Version } from './store.js';

/** @internal What a cell needs to know of the call of a task, to check its rights. */
export interface TaskCall {
  readonly declaration: {
    readonly name: string;
    readonly accesses: readonly number[];
    readonly parameters: readonly Parameter<never, unknown>[];
  };
  readonly args: readonly unknown[];
}

type Access = Parameter<never, unknown>;

/** @internal What the body that is running needs of its worker. */
export interface Host {
  /** Frees a version that nothing will read any more. */
  drop(version: Version): void;
  /**
   * A long-running body calls this to poll for messages. Returns why the body should fork its
   * remaining work, if it should.
   */
  pressure(): 'thief' | 'pause' | undefined;
  readonly here: () => number;
}

/**
 * @internal The task whose body is running, and its worker. There is at most one, since bodies
 * never nest.
 */
export const running: { call: TaskCall | undefined; host: Host | undefined } = {
  call: undefined,
  host: undefined,
};

/** @internal Returns a copy that an operator may change. */
export function copyOf<T>(value: T): T {
  if (typeof value !== 'object') return value;
  return globalThis.Buffer?.isBuffer(value) ? (Buffer.from(value) as T) : structuredClone(value);
}

const VERBS = ['', 'read', 'write', '', 'accumulate into', '', '', 'modify'];

/** @internal */
export class SharedCell {
  /**
   * Whether `value` holds the object's current value. If not, `version` says where that is, unless
   * the task may not read it.
   */
  isHere = true;
  /** The version under which the stores hold this cell's value, if they do. */
  version: Version | undefined = undefined;
  /** Whether this cell must drop `version` when it is no longer needed. */
  ownsVersion = false;
  isChanged = false;
  /** What has been accumulated while the value was not here. */
  partials: { readonly operator: Operator<unknown>; total: unknown }[] | undefined = undefined;
  /**
   * Whether an execution is using this cell. Only a cell that was made outside any task is ever
   * lent.
   */
  isLent = false;
  /**
   * The last call that passed this cell to a child. `passed` and `passedOperator` say with which
   * rights and operator.
   */
  private passer: TaskCall | undefined = undefined;
  private passed = 0;
  private passedOperator: Operator<unknown> | undefined = undefined;
  /** The call that has this cell in a long list, kept so that the list need not be searched. */
  private holder: TaskCall | undefined = undefined;
  private held: Access | undefined = undefined;

  /** `maker` is undefined outside any task, and null for the cell of a stolen task. */
  constructor(
    public value: unknown,
    readonly maker: TaskCall | undefined | null,
  ) {}

  get(): unknown {
    if (this.check(Right.Read) === Right.All && (this.passer !== running.call || this.passed === 0))
      this.change(running.host);
    return this.value;
  }

  set(value: unknown): void {
    this.check(Right.Write);
    this.replace(value, running.host);
  }

  add(value: unknown): void {
    const access = running.call && this.accessFor(running.call, Right.Accumulate, undefined, true);
    if (!access?.operator) throw this.refusal('accumulate into');
    if (this.passer === running.call && this.passedOperator !== access.operator)
      throw this.tooLate('accumulate into');
    this.accumulate(access.operator, value, running.host);
  }

  /**
   * Checks that the running body may pass these rights to the task named `child`, and notes that it
   * has.
   */
  passOn({ rights, operator }: Access, child: string): void {
    const { call } = running;
    const isOwn = this.maker === call && !this.isLent;
    if (!isOwn && !(call && this.accessFor(call, rights, operator, false)))
      throw this.refusal(
        `let "${child}" ${VERBS[rights]}`,
        operator && ', or only with another operator',
      );
    const isFirst = this.passer !== call;
    this.passedOperator = isFirst || this.passedOperator === operator ? operator : undefined;
    this.passed = isFirst ? rights : this.passed | rights;
    this.passer = call;
  }

  /** Notes that `call` has this cell in a list parameter. Call it before the body runs. */
  lendTo(call: TaskCall, access: Access): void {
    this.held = this.holder === call ? undefined : access;
    this.holder = call;
  }

  replace(value: unknown, host: Host | undefined): void {
    this.change(host);
    this.value = value;
    this.isHere = true;
    this.partials = undefined;
  }

  accumulate(operator: Operator<unknown>, value: unknown, host: Host | undefined): void {
    if (this.isHere) {
      this.change(host);
      this.value = operator(this.value, value);
      return;
    }
    const last = (this.partials ??= []).at(-1);
    if (last?.operator === operator) last.total = operator(last.total, value);
    else this.partials.push({ operator, total: copyOf(value) });
  }

  /** Takes the fetched value of the cell's version, and applies what was accumulated meanwhile. */
  receiveValue(value: unknown, host: Host): void {
    const { partials } = this;
    this.value = value;
    this.isHere = true;
    this.partials = undefined;
    for (const { operator, total } of partials ?? []) this.accumulate(operator, total, host);
  }

  /** Forgets the cell's version, and drops it from the stores if the cell owns it. */
  release(host: Host | undefined): void {
    if (this.ownsVersion) host?.drop(this.version!);
    this.version = undefined;
    this.ownsVersion = false;
  }

  private change(host: Host | undefined): void {
    this.isChanged = true;
    if (this.version !== undefined) this.release(host);
  }

  /**
   * Throws unless the running body has `right`. Returns all the rights of the parameter that grants
   * it.
   */
  private check(right: number): number {
    const { call } = running;
    const isOwn = this.maker === call && !this.isLent;
    const rights = isOwn ? Right.All : call && this.accessFor(call, right, undefined, true)?.rights;
    if (!rights) throw this.refusal(VERBS[right]);
    // In a sequential run the children would have run by now. So once a body has passed the object
    // on, it may use it only if both it and the children merely read.
    if (call && this.passer === call && (this.passed | right) !== Right.Read)
      throw this.tooLate(VERBS[right]);
    return rights;
  }

  /**
   * Finds the parameter that gives `call` these rights to this cell: to use itself or, with
   * `isDirect` false, to pass to a child.
   */
  private accessFor(
    call: TaskCall,
    rights: number,
    operator: unknown,
    isDirect: boolean,
  ): Access | undefined {
    const { accesses, parameters } = call.declaration;
    let found: Access | undefined;
    for (let i = 0; i < accesses.length; i++) {
      const access = parameters[accesses[i]];
      const given = call.args[accesses[i]];
      const has = !access.isList
        ? given === this
        : this.holder === call &&
          (this.held ? this.held === access : (given as SharedCell[]).includes(this));
      if (!has || (access.rights & rights) !== rights || (isDirect && !access.isDirect)) continue;
      if (operator && access.operator && access.operator !== operator) continue;
      if (found?.rights !== Right.All || (isDirect && rights === Right.Accumulate)) found = access;
    }
    return found;
  }

  private refusal(action: string, more = ''): Error {
    const { call } = running;
    if (call)
      return misuse(
        `task "${call.declaration.name}" may not ${action} this shared object: no parameter gives it that right${more}.`,
      );
    const why = this.isLent ? 'an execution is using it. Await that first' : 'it belongs to a task';
    return misuse(`cannot ${action} this shared object here: ${why}.`);
  }

  private tooLate(action: string): Error {
    const { name } = running.call!.declaration;
    return misuse(
      `task "${name}" cannot ${action} a shared object that it has passed to a child. Do that before the fork, or in another child.`,
    );
  }
}

/** Makes an object that tasks share. The code that makes it has every right to it. */
export function shared<T>(initial: T): Shared<T>;
export function shared<T>(): Shared<T>;
export function shared(initial?: unknown): unknown {
  return new SharedCell(initial, running.call);
}
