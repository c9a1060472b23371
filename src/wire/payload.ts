// The value in a frame.
//
//   byte 1   form         u8
//   byte 2   array kind   u8    NOT_AN_ARRAY unless the value is itself a typed array
//   byte 24  count        u32   elements, the bytes of an encoding or a record, or parts
//   byte 32  the number, the elements, the encoding or the record; or, for a rendezvous request:
//            offer f64, array length f64, encoded bytes f64, (size, place) f64 of each part, and
//            the encoding, unless that is the last part
import { MESSAGE_OVERHEAD } from '../base/limits.js';
import {
  BUFFER,
  copyArray,
  elementBytes,
  FLOAT64,
  NOT_AN_ARRAY,
  type NumericArray,
  UINT8,
  viewOf,
} from './arrays.js';
import { BODY, type Frame, Kind, type Memory } from './frame.js';

export const Form = {
  Undefined: 0,
  Number: 1,
  Array: 2,
  Encoded: 3,
  Rendezvous: 4,
  Record: 5,
} as const;
export const PART_TABLE = BODY + 24;
/** The bytes of one entry in the table of parts. */
export const PART_BYTES = 16;

// Up to this many elements, a loop beats `set`.
const FEW_ELEMENTS = 16;

export function writeForm(memory: Memory, form: number, arrayKind: number, count: number): void {
  memory.bytes[1] = form;
  memory.bytes[2] = arrayKind;
  memory.words[6] = count;
}

/** Copies a short array to the body of the frame at the start of `memory`. */
export function writeElements(
  memory: Memory,
  kind: number,
  array: NumericArray,
  length: number,
): void {
  if (kind === FLOAT64) {
    const { doubles } = memory;
    const source = array as Float64Array;
    if (length > FEW_ELEMENTS) doubles.set(source, BODY / 8);
    else for (let i = 0; i < length; i++) doubles[BODY / 8 + i] = source[i];
  } else if (kind === UINT8 || kind === BUFFER) {
    const { bytes } = memory;
    const source = array as Uint8Array;
    if (length > FEW_ELEMENTS) bytes.set(source, BODY);
    else for (let i = 0; i < length; i++) bytes[BODY + i] = source[i];
  } else {
    copyArray(viewOf(kind, memory.buffer, BODY, length), array);
  }
}

/**
 * Whether the frame is a rendezvous request. It tests the kind first, since a notice has no form.
 */
export function isRendezvous(frame: Frame): boolean {
  return frame.kind >= Kind.Step && frame.form === Form.Rendezvous;
}

/** The `index`th double of the body. */
export function numberIn(frame: Frame, index: number): number {
  return frame.memory.doubles[((frame.at + BODY) >> 3) + index];
}

/** The length of the value, if it is a typed array. */
export function arrayLengthIn(frame: Frame): number {
  return frame.form === Form.Rendezvous ? numberIn(frame, 1) : frame.count;
}

/** Copies the elements of a frame of the Array form to an array of their kind and length. */
export function readElements(frame: Frame, kind: number, into: NumericArray, length: number): void {
  const at = frame.at + BODY;
  if (length > FEW_ELEMENTS || kind > BUFFER) {
    copyArray(into, viewOf(kind === BUFFER ? UINT8 : kind, frame.memory.buffer, at, length));
  } else if (kind === FLOAT64) {
    const { doubles } = frame.memory;
    for (let i = 0; i < length; i++) (into as Float64Array)[i] = doubles[(at >> 3) + i];
  } else {
    const { bytes } = frame.memory;
    for (let i = 0; i < length; i++) (into as Uint8Array)[i] = bytes[at + i];
  }
}

/** The size and the place of each part that a rendezvous request offers. */
export function partTableIn(frame: Frame): Float64Array {
  return new Float64Array(frame.memory.buffer, frame.at + PART_TABLE, 2 * frame.count);
}

/** What flow control charges for a frame and the parts that it offers. */
export function costOf(frame: Frame): number {
  const inFrame = MESSAGE_OVERHEAD + frame.length - BODY;
  if (frame.form !== Form.Rendezvous) return inFrame;
  const kind = frame.arrayKind;
  if (kind !== NOT_AN_ARRAY) return MESSAGE_OVERHEAD + numberIn(frame, 1) * elementBytes(kind);
  const table = partTableIn(frame);
  let cost = MESSAGE_OVERHEAD + numberIn(frame, 2);
  for (let i = 0; i < table.length; i += 2) cost += table[i];
  return cost;
}

/** The size in bytes of the frame's value. */
export function sizeOf(frame: Frame): number {
  return frame.form === Form.Undefined ? 0 : costOf(frame) - MESSAGE_OVERHEAD;
}
