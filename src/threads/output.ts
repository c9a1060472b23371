import { Writable } from 'node:stream';
import { system } from '../engine/system.js';

const NEWLINE = 10;

/** Node calls these on whatever `process.stdout` is, when the parent asks for more output. */
function internalsOf(stream: object): object {
  const methods = Object.getPrototypeOf(stream) as Record<symbol, () => void>;
  return Object.fromEntries(
    Object.getOwnPropertySymbols(methods).map((key) => [key, () => methods[key].call(stream)]),
  );
}

/**
 * Makes this thread write its own output, in whole lines. Node would pass it to the parent through
 * the event loops of both, and lose it when either blocks or ends. Returns what writes out the rest.
 */
export function takeOverOutput(): () => void {
  const flushers = (['stdout', 'stderr'] as const).map((name, index) => {
    let partial: Buffer[] = [];
    const flush = (): void => {
      if (partial.length === 0) return;
      const bytes = Buffer.concat(partial);
      partial = [];
      try {
        system().writeWhole(index + 1, bytes);
      } catch {
        // Nobody reads any more, which the main thread or the launcher will notice.
      }
    };
    const write = (chunk: Buffer, _encoding: unknown, done: () => void): void => {
      const whole = chunk.lastIndexOf(NEWLINE) + 1;
      if (whole > 0) {
        partial.push(chunk.subarray(0, whole));
        flush();
      }
      if (whole < chunk.length) partial.push(Buffer.from(chunk.subarray(whole)));
      done();
    };
    const value = Object.assign(new Writable({ write }), internalsOf(process[name]));
    Object.defineProperty(process, name, { value, configurable: true });
    return flush;
  });
  return () => flushers.forEach((flush) => flush());
}
