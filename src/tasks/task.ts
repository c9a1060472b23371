// Declaring tasks, and forking them.
import { InuktitutError } from 'inuktitut';
import { type Parameter, Right } from './access.js';
import { SharedCell, running } from './cell.js';
import { misuse } from './misuse.js';
import type { Placement } from './placement.js';

/** The parameters that a task declares. */
type Parameters = readonly Parameter<never, unknown>[];
/** The arguments that a fork passes for those parameters. */
type Given<P extends Parameters> = {
  -readonly [I in keyof P]: P[I] extends Parameter<infer G, unknown> ? G : never;
};
/** The arguments that the task's body gets for those parameters. */
type Got<P extends Parameters> = {
  -readonly [I in keyof P]: P[I] extends Parameter<never, infer G> ? G : never;
};

/** A task that {@linkcode task} has declared. */
export interface Task<Args extends readonly unknown[]> {
  /** The name by which all ranks know the task. */
  readonly name: string;
  /**
   * Creates a child of the running task, from whose body it must be called. It does not block, and
   * the result is as if the child had run here and now.
   *
   * @throws `ERR_TASK_MISUSE` if the parent lacks a right that it passes on.
   */
  fork(...args: Args): void;
  /** Gives this task, to be run at that placement. */
  at(placement: Placement): Task<Args>;
}

/** @internal */
export interface TaskDeclaration {
  readonly name: string;
  readonly parameters: Parameters;
  /** The indices of the parameters that are shared objects. */
  readonly accesses: readonly number[];
  readonly hasLists: boolean;
  readonly body: (...args: unknown[]) => unknown;
}

/** @internal One call of a task, with its arguments. */
export class Fork {
  /**
   * The call's children that have yet to start: a list from `first` to `last`, linked by `next`.
   */
  first: Fork | undefined = undefined;
  last: Fork | undefined = undefined;
  next: Fork | undefined = undefined;
  /** The call's Node in the graph, once its dependencies have been worked out. */
  node: object | undefined = undefined;

  constructor(
    readonly declaration: TaskDeclaration,
    public args: unknown[],
    readonly placement: Placement | undefined,
  ) {}

  /** Calls `visit` with each shared object among its arguments. */
  eachAccess(visit: (cell: SharedCell, parameter: Parameters[number]) => void): void {
    const { accesses, parameters } = this.declaration;
    for (const index of accesses) {
      const parameter = parameters[index];
      if (!parameter.isList) visit(this.args[index] as SharedCell, parameter);
      else for (const cell of this.args[index] as SharedCell[]) visit(cell, parameter);
    }
  }
}

const declared = new Map<string, TaskDeclaration>();

/** @internal */
export function declarationOf(name: string): TaskDeclaration {
  const declaration = declared.get(name);
  if (declaration) return declaration;
  throw misuse(`a worker has no task "${name}". Declare it at module level, on every rank.`);
}

/** @internal */
export class Forker implements Task<unknown[]> {
  readonly name: string;

  constructor(
    private readonly declaration: TaskDeclaration,
    private readonly placement: Placement | undefined,
  ) {
    this.name = declaration.name;
  }

  fork(...args: unknown[]): void {
    const parent = running.call as Fork | undefined;
    if (parent === undefined)
      throw misuse(`"${this.name}" is forked outside any task. Start the first with execute().`);
    const call = this.prepare(args);
    if (parent.last === undefined) parent.first = call;
    else parent.last.next = call;
    parent.last = call;
  }

  at(placement: Placement): Task<unknown[]> {
    if (typeof placement === 'function') return new Forker(this.declaration, placement);
    throw misuse(`the place of "${this.name}" must come from fixed, cyclic or blockCyclic.`);
  }

  /** Makes the Fork, after checking that the running code has the rights that it passes on. */
  prepare(args: unknown[]): Fork {
    const { declaration } = this;
    const { accesses, parameters } = declaration;
    for (let i = 0; i < accesses.length; i++) {
      const index = accesses[i];
      const given = args[index];
      if (!parameters[index].isList) this.pass(given, index);
      else if (!Array.isArray(given)) throw this.refusal(index, 'an array of shared objects');
      else args[index] = Array.from(given, (each) => this.pass(each, index));
    }
    return new Fork(declaration, args, this.placement);
  }

  private pass(given: unknown, index: number): SharedCell {
    if (!(given instanceof SharedCell)) throw this.refusal(index, 'a shared object');
    given.passOn(this.declaration.parameters[index], this.name);
    return given;
  }

  private refusal(index: number, expected: string): Error {
    return misuse(`argument ${index + 1} of "${this.name}" must be ${expected}.`);
  }
}

/**
 * Declares a task, at module level. Its body runs to its end without waiting: it computes, uses the
 * shared objects as `parameters` say, and forks.
 *
 * @throws `ERR_DUPLICATE_NAME` if another task has that name.
 * @example
 * const sum = accumulate((a: number, b) => a + b);
 * const add = task('add', [value<number>(), sum], (n, total) => total.add(n));
 * const addAll = task('addAll', [pass(sum)], (total) => {
 *   for (let n = 1; n <= 100; n++) add.fork(n, total);
 * });
 *
 * const total = shared(0);
 * if (world.rank === 0) await execute(world, addAll, total);
 * console.log(total.get());
 * // prints: 5050
 */
export function task<const P extends Parameters>(
  name: string,
  parameters: P,
  body: (...args: NoInfer<Got<P>>) => void,
): Task<Given<P>> {
  if (typeof name !== 'string' || !Array.isArray(parameters) || typeof body !== 'function')
    throw misuse('task() takes a name, an array of parameters and a function.');
  if (declared.has(name))
    throw new InuktitutError('ERR_DUPLICATE_NAME', `a task named "${name}" is already declared.`);
  const invalidIndex = parameters.findIndex(
    (each) =>
      typeof each?.rights !== 'number' ||
      (each.rights === Right.Accumulate && typeof each.operator !== 'function'),
  );
  if (invalidIndex >= 0)
    throw misuse(
      `parameter ${invalidIndex + 1} of "${name}" must come from value(), read(), write(), modify() or accumulate(operator).`,
    );
  const accesses = parameters.flatMap(({ rights }, index) => (rights === 0 ? [] : [index]));
  const hasLists = parameters.some(({ isList }) => isList);
  const declaration = {
    name,
    parameters,
    accesses,
    hasLists,
    body: body as TaskDeclaration['body'],
  };
  declared.set(name, declaration);
  return new Forker(declaration, undefined) as unknown as Task<Given<P>>;
}
