import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';

const LIBRARY = new URL('..', import.meta.url);
const NOT_THE_PROGRAM = ['node:', LIBRARY.href, fileURLToPath(LIBRARY), '/node_modules/tsx/'];

/** What was thrown, as Node prints it, without the stack frames of Node and of this library. */
export function explain(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  // The message has the file, line and column; the stack is the compiler's own.
  if (thrown instanceof Error && thrown.name === 'TransformError') return thrown.message;
  const kept: string[] = [];
  for (const line of inspect(thrown, { depth: 4 }).split('\n')) {
    const isNoise =
      (/^\s+at /.test(line) && NOT_THE_PROGRAM.some((place) => line.includes(place))) ||
      /^\s+\.\.\. \d+ lines matching cause stack trace \.\.\.$/.test(line);
    if (!isNoise || kept.length === 0) kept.push(line);
    else kept[kept.length - 1] += /( \{|,)?$/.exec(line)![0];
  }
  return kept.join('\n');
}
