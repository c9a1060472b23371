// How a task declares its parameters, and what the types then allow it.

declare const RIGHTS: unique symbol;

/** What may be passed on as `Right`. It has no methods, so nothing more can be done with it. */
export interface Passable<T, Right extends 'read' | 'write' | 'accumulate'> {
  readonly [RIGHTS]: Record<Right, (value: T) => T>;
}

export interface Readable<T> extends Passable<T, 'read'> {
  /** Other tasks may be reading the same value, so leave it as it is. */
  get(): Readonly<T>;
}

export interface Writable<T> extends Passable<T, 'write'> {
  set(value: T): void;
}

export interface Accumulator<T> extends Passable<T, 'accumulate'> {
  add(value: T): void;
}

/** An object with every right: for the task that has made it, or that may modify it. */
export interface Shared<T> extends Passable<T, 'read' | 'write' | 'accumulate'> {
  /** The value may be changed in place. */
  get(): T;
  set(value: T): void;
}

/** Associative and commutative. It may change and return its first argument. */
export type Operator<T> = (total: T, value: T) => T;

/** @internal */
export const Right = { Read: 1, Write: 2, Accumulate: 4, All: 7 } as const;

/** A fork gives a `Given`, and the task's body gets a `Got`. */
export interface Parameter<Given, Got> {
  /** Only for the compiler. */
  readonly types?: (given: Given) => Got;
  /** @internal None for a plain value. */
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

/** Anything that can be sent, but no shared object. Leave it as it is once it has been passed. */
export function value<T>(): Parameter<T, T> {
  return parameter(0);
}

export function read<T>(): Parameter<Passable<T, 'read'>, Readable<T>> {
  return parameter(Right.Read);
}

export function write<T>(): Parameter<Passable<T, 'write'>, Writable<T>> {
  return parameter(Right.Write);
}

export function modify<T>(): Parameter<Passable<T, 'read' | 'write' | 'accumulate'>, Shared<T>> {
  return parameter(Right.All);
}

/** Tasks that name the same function run together. */
export function accumulate<T>(
  operator: Operator<T>,
): Parameter<Passable<T, 'accumulate'>, Accumulator<T>> {
  return parameter(Right.Accumulate, operator);
}

/** Only to pass the right on. The value then does not come to this task. */
export function pass<Given>(access: Parameter<Given, unknown>): Parameter<Given, Given> {
  return { ...access, isDirect: false } as Parameter<Given, Given>;
}

/** An array of shared objects. */
export function many<Given, Got>(
  access: Parameter<Given, Got>,
): Parameter<readonly Given[], readonly Got[]> {
  return { ...access, isList: true } as unknown as Parameter<readonly Given[], readonly Got[]>;
}
