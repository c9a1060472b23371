// How a task declares its parameters, and what the types then allow it.

declare const RIGHTS: unique symbol;

/** A shared object that a task may only pass on to the tasks that it forks, with that `Right`. */
export interface Passable<T, Right extends 'read' | 'write' | 'accumulate'> {
  readonly [RIGHTS]: Record<Right, (value: T) => T>;
}

/** A shared object that a task may read. */
export interface Readable<T> extends Passable<T, 'read'> {
  /** Returns the value. Other tasks may be reading it too, so do not change it. */
  get(): Readonly<T>;
}

/** A shared object that a task may replace. */
export interface Writable<T> extends Passable<T, 'write'> {
  /** Replaces the value. */
  set(value: T): void;
}

/** A shared object that a task may add to. */
export interface Accumulator<T> extends Passable<T, 'accumulate'> {
  /** Combines a value with the object's, by the parameter's operator. */
  add(value: T): void;
}

/** A shared object with every right, as its maker or a task with `modify` has it. */
export interface Shared<T> extends Passable<T, 'read' | 'write' | 'accumulate'> {
  /** Returns the value, which may be changed in place. */
  get(): T;
  /** Replaces the value. */
  set(value: T): void;
}

/**
 * Combines two values. It must be associative and commutative, and may change and return its first
 * argument.
 */
export type Operator<T> = (total: T, value: T) => T;

/** @internal */
export const Right = { Read: 1, Write: 2, Accumulate: 4, All: 7 } as const;

/**
 * Declares how a task uses one argument. A fork passes a `Given`, and the task's body gets a `Got`.
 */
export interface Parameter<Given, Got> {
  /** Carries the two types for the compiler. It is never set. */
  readonly types?: (given: Given) => Got;
  /** @internal The Right bits that the parameter grants, or 0 for a plain value. */
  readonly rights: number;
  /** @internal */
  readonly operator: Operator<unknown> | undefined;
  /** @internal */
  readonly isDirect: boolean;
  /** @internal */
  readonly isList: boolean;
}

function parameter<Given, Got>(rights: number, operator?: unknown): Parameter<Given, Got> {
  return { rights, operator: operator as Operator<unknown>, isDirect: true, isList: false };
}

/**
 * A parameter for a plain value: anything that can be sent, but no shared object. Do not change the
 * value once it has been passed.
 */
export function value<T>(): Parameter<T, T> {
  return parameter(0);
}

/** A parameter for a shared object that the task reads. Readers run together. */
export function read<T>(): Parameter<Passable<T, 'read'>, Readable<T>> {
  return parameter(Right.Read);
}

/** A parameter for a shared object whose value the task replaces without reading it. */
export function write<T>(): Parameter<Passable<T, 'write'>, Writable<T>> {
  return parameter(Right.Write);
}

/** A parameter for a shared object that the task reads and changes. */
export function modify<T>(): Parameter<Passable<T, 'read' | 'write' | 'accumulate'>, Shared<T>> {
  return parameter(Right.All);
}

/**
 * A parameter for a shared object that the task adds to. Tasks that name the same function run
 * together.
 */
export function accumulate<T>(
  operator: Operator<T>,
): Parameter<Passable<T, 'accumulate'>, Accumulator<T>> {
  return parameter(Right.Accumulate, operator);
}

/**
 * A parameter that the task only passes on, with the rights of `access`. The value is then not
 * fetched for this task.
 */
export function pass<Given>(access: Parameter<Given, unknown>): Parameter<Given, Given> {
  return { ...access, isDirect: false } as Parameter<Given, Given>;
}

/** A parameter for an array of shared objects, each with the rights of `access`. */
export function many<Given, Got>(
  access: Parameter<Given, Got>,
): Parameter<readonly Given[], readonly Got[]> {
  return { ...access, isList: true } as unknown as Parameter<readonly Given[], readonly Got[]>;
}
