import { inspect } from 'node:util';
import { codeOf } from '../base/errors.js';
import { isOwnFrame } from '../base/stack.js';

/** What was thrown, as Node prints it, without the stack frames of Node and of this library. */
export function explain(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  // The stack of a deadlock error is only that of the search.
  if (codeOf(thrown) === 'ERR_DEADLOCK') return (thrown as Error).message;
  // The message has the file, line and column; the stack is the compiler's own.
  if (thrown instanceof Error && thrown.name === 'TransformError') return thrown.message;
  const kept: string[] = [];
  for (const line of inspect(thrown, { depth: 4 }).split('\n')) {
    const isNoise =
      isOwnFrame(line) || /^\s+\.\.\. \d+ lines matching cause stack trace \.\.\.$/.test(line);
    if (!isNoise || kept.length === 0) kept.push(line);
    else kept[kept.length - 1] += /( \{|,)?$/.exec(line)![0];
  }
  return kept.join('\n');
}
