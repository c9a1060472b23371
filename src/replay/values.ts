// Values as a recording holds them.
import { failure, messageOf } from '../base/errors.js';
import type { Outcome } from '../base/outcome.js';
import { decodeBytes } from '../wire/decoder.js';
import { Encoder } from '../wire/encoder.js';
import type { Revive, Sharing } from '../wire/tags.js';

let spare: Encoder | undefined;

/** With `lenient`, what cannot be copied is left out. */
export function toBytes(value: unknown, lenient = false, sharing?: Sharing): Uint8Array {
  const encoder = spare ?? new Encoder();
  // A getter in the value may call this function again, and must not get the same encoder.
  spare = undefined;
  try {
    encoder.encode(value, undefined, { lenient, sharing, isForRecording: true });
    return encoder.out.written().slice();
  } finally {
    encoder.out.reset();
    spare = encoder;
  }
}

/** Encodes an outcome. A result that cannot be copied becomes an error that says so. */
export function outcomeToBytes(outcome: Outcome): Uint8Array {
  try {
    return toBytes(outcome, outcome[0]);
  } catch (error) {
    const text = `a recording cannot keep this result: ${messageOf(error)}`;
    return toBytes([true, failure('ERR_NOT_CLONEABLE', text)]);
  }
}

export function toOutcome(bytes: Uint8Array, revive: Revive): Outcome {
  return decodeBytes(bytes, revive) as Outcome;
}
