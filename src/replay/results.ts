// The result of I/O, as a log holds it: a number that gives its form, and perhaps a blob.
import { describe } from '../base/errors.js';
import type { Outcome } from '../base/outcome.js';
import { isShared } from '../wire/arrays.js';
import { isPlatformObject } from '../wire/classify.js';
import { decodeBytes } from '../wire/decoder.js';
import type { Sharing } from '../wire/tags.js';
import type { Journal } from './journal.js';
import { toBytes } from './values.js';

/** Recordings hold these numbers. A whole number n has the form FirstNumber + n. */
const Form = { Undefined: 0, Buffer: 1, Value: 2, Thrown: 3, FirstNumber: 4 } as const;

/** Copies the instances of a class of Node's that the codec cannot copy. */
export interface Packer<T> {
  handles(value: object): boolean;
  pack(value: T): unknown;
  unpack(state: never): T;
  /**
   * Called before the program gets the instance: the original while recording, and a copy in a
   * replay.
   */
  arrived?(value: T): void;
}

/** The packers, by the names that recordings hold. */
const packers = new Map<string, Packer<object>>();

export function addPacker<T extends object>(name: string, packer: Packer<T>): void {
  packers.set(name, packer);
}

type Packed = readonly [packer?: string, state?: unknown];

function packerOf(value: object): string | undefined {
  for (const [name, packer] of packers) if (packer.handles(value)) return name;
  return undefined;
}

/** Intercepts, while a value is encoded, the objects that need a packer. */
class Packing implements Sharing {
  readonly transfers = false;
  readonly originals: object[] = [];

  constructor(private readonly journal: Journal) {}

  passesBufferOf(view: ArrayBufferView): boolean {
    return isShared(view);
  }

  passes(value: object): boolean {
    return packerOf(value) !== undefined || isPlatformObject(value);
  }

  add(value: object): number {
    const name = packerOf(value);
    this.originals.push(value);
    if (!name) this.journal.unrecorded(`${describe(value)} in a message`, 'Send its data instead.');
    const packed: Packed = name ? [name, packers.get(name)!.pack(value)] : [];
    // The codec encodes whatever this returns, and passes it to `revive` when decoding.
    return packed as never;
  }

  onSent(): void {}

  commit(): number {
    return 0;
  }
}

/**
 * Logs a result through `write`. Returns what the program is to see, which equals what a replay
 * gives in all but identity.
 */
export function packResult(
  live: Outcome,
  journal: Journal,
  write: (form: number, bytes?: Uint8Array) => void,
): Outcome {
  const [thrown, value] = live;
  if (!thrown) {
    if (value === undefined) return (write(Form.Undefined), live);
    if (Buffer.isBuffer(value)) return (write(Form.Buffer, value), live);
    if (typeof value === 'number' && Object.is(value, value >>> 0))
      return (write(Form.FirstNumber + value), live);
  }
  const packing = new Packing(journal);
  const bytes = toBytes(value, true, packing);
  write(thrown ? Form.Thrown : Form.Value, bytes);
  if (typeof value !== 'object') return live;
  let next = 0;
  const revive = (_type: string, state: unknown): object => {
    const original = packing.originals[next++];
    packers.get((state as Packed)[0]!)?.arrived?.(original);
    return original;
  };
  return [thrown, decodeBytes(bytes, revive)];
}

export function unpackResult(form: number, blob: () => Uint8Array, journal: Journal): Outcome {
  if (form === Form.Undefined) return [false, undefined];
  if (form >= Form.FirstNumber) return [false, form - Form.FirstNumber];
  const bytes = blob();
  if (form === Form.Buffer) return [false, Buffer.from(bytes.buffer, 0, bytes.length)];
  const revive = (_type: string, packed: unknown): object | undefined => {
    const [name, state] = packed as Packed;
    const packer = packers.get(name!);
    if (!packer) return void journal.differ('a message that the recording could not keep', 'none');
    const copy = packer.unpack(state as never);
    packer.arrived?.(copy);
    return copy;
  };
  return [form === Form.Thrown, decodeBytes(bytes, revive)];
}
