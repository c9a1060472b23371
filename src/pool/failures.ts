// Rewrites the error of a batch so that it names the program's map and the input that failed.
import { codeOf, describe, failure } from '../base/errors.js';
import { START, WORK } from './batch.js';

const OWN_FRAME = RegExp(
  `\\n +at (thread "${WORK.name}"|service "${START.name}") on rank \\d+`,
  'g',
);
const UNSENDABLE = /^ERR_NOT_CLONEABLE: value\.(input|result)s\[(\d+)]/;

export interface InputFailure {
  readonly index: number;
  readonly error: unknown;
}

/** `start` is the index of the batch's first input, and `offset` that of the culprit within the batch. */
export function blameInput(
  thrown: unknown,
  { start, offset, rank, name }: { start: number; offset: number; rank: number; name: string },
): InputFailure {
  const unsendable =
    codeOf(thrown) === 'ERR_NOT_CLONEABLE' && UNSENDABLE.exec((thrown as Error).message);
  const index = start + (unsendable ? Number(unsendable[2]) : offset);
  let error = thrown;
  if (unsendable) {
    const rest = (thrown as Error).message.slice(unsendable[0].length);
    error = failure('ERR_NOT_CLONEABLE', `in ${name}, ${unsendable[1]}s[${index}]${rest}`);
  } else if (typeof thrown !== 'object' || thrown === null) {
    error = failure(
      'ERR_HANDLER_FAILED',
      `input ${index} of ${name} has thrown ${describe(thrown)}.`,
      thrown,
    );
  } else if (thrown instanceof Error && thrown.stack?.match(OWN_FRAME)) {
    thrown.stack = `${thrown.stack.replace(OWN_FRAME, '')}\n    at input ${index} of ${name} on rank ${rank}`;
  }
  Reflect.defineProperty(error as object, 'index', {
    value: index,
    enumerable: true,
    writable: true,
    configurable: true,
  });
  return { index, error };
}
