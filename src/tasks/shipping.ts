// A task on its way to another worker, and what comes back when it has ended.
import { Right } from './access.js';
import { SharedCell, type Host } from './cell.js';
import type { Use } from './graph.js';
import type { Version } from './store.js';
import { Fork, declarationOf } from './task.js';

// A string up to this length travels with its task. A longer one goes through the store, which
// sends it to a rank only once.
const SHORT_TEXT = 256;

/** An object's value, or where that is. */
type State = { readonly value: unknown } | { readonly version: Version };

export interface ShippedTask {
  /** The sender's number for the task. */
  readonly id: number;
  readonly name: string;
  /** The task's arguments, with each shared object replaced by its index in `states`. */
  readonly args: unknown[];
  /** The state of each shared object, or undefined if the task cannot read it. */
  readonly states: (State | undefined)[];
  readonly isPlaced: boolean;
}

/**
 * What a task has done to each shared object: the new state, the accumulated value, or undefined
 * for no change.
 */
export type Effects = (State | undefined)[];

export interface Publisher extends Host {
  publish(value: unknown): Version;
}

function stateOf(cell: SharedCell, host: Publisher): State {
  const { value } = cell;
  const isSmall =
    typeof value === 'string'
      ? value.length <= SHORT_TEXT
      : typeof value !== 'object' || value === null;
  if (cell.isHere && isSmall) return { value };
  if (!cell.version) [cell.version, cell.ownsVersion] = [host.publish(value), true];
  return { version: cell.version };
}

function takeState(cell: SharedCell, state: State, host: Host): void {
  cell.replace('value' in state ? state.value : undefined, host);
  if ('version' in state) [cell.version, cell.isHere] = [state.version, false];
}

/**
 * Returns the cells with pending accumulations, whose values must be fetched and combined with them
 * before they can be sent.
 */
export function unsettled(uses: readonly Use[]): SharedCell[] {
  return uses
    .filter(({ cell, rights }) => rights & Right.Read && cell.partials)
    .map(({ cell }) => cell);
}

function mapCells(
  call: Pick<Fork, 'declaration' | 'args'>,
  convert: (each: never) => unknown,
): unknown[] {
  const { parameters } = call.declaration;
  return call.args.map((arg, index) => {
    if (!parameters[index]?.rights) return arg;
    return parameters[index].isList ? (arg as never[]).map(convert) : convert(arg as never);
  });
}

export function pack(id: number, call: Fork, uses: readonly Use[], host: Publisher): ShippedTask {
  const places = new Map(uses.map(({ cell }, index) => [cell, index]));
  return {
    id,
    name: call.declaration.name,
    args: mapCells(call, (cell: SharedCell) => places.get(cell)),
    states: uses.map(({ cell, rights }) => (rights & Right.Read ? stateOf(cell, host) : undefined)),
    isPlaced: call.placement !== undefined,
  };
}

export function unpack({ name, args, states, isPlaced }: ShippedTask, host: Host): Fork {
  const declaration = declarationOf(name);
  const cells = states.map((state) => {
    const cell = new SharedCell(undefined, null);
    if (state) takeState(cell, state, host);
    else cell.isHere = false;
    cell.isChanged = false;
    return cell;
  });
  return new Fork(
    declaration,
    mapCells({ declaration, args }, (place: number) => cells[place]),
    isPlaced ? host.here : undefined,
  );
}

/**
 * Collects a task's effects, on the worker that has run it. A new version stays in this rank's
 * store, and the worker that sent the task must drop it.
 */
export function effectsOf(uses: readonly Use[], host: Publisher): Effects {
  return uses.map(({ cell, operator }) => {
    if (operator) return cell.partials && { value: cell.partials[0].total };
    if (cell.isChanged) return stateOf(cell, host);
    return void cell.release(host);
  });
}

export function applyEffects(uses: readonly Use[], effects: Effects, host: Host): void {
  uses.forEach(({ cell, operator }, index) => {
    const state = effects[index];
    if (!state) return;
    if (operator) return cell.accumulate(operator, (state as { value: unknown }).value, host);
    takeState(cell, state, host);
    cell.ownsVersion = 'version' in state;
  });
}
