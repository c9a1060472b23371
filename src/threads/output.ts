// Replaces a pool thread's stdout and stderr with streams that write to the descriptors directly.

import { Writable } from 'node:stream';
import { addon, hasAddon } from '../engine/addon.js';
import { system } from '../engine/system.js';

const NEWLINE = 10;
const [RETURN, ESCAPE] = [13, 27];
export const TERMINAL_METHODS = [
  'clearLine',
  'clearScreenDown',
  'cursorTo',
  'moveCursor',
  'getColorDepth',
  'hasColors',
  'getWindowSize',
];

/**
 * Copies a stream's symbol-keyed methods. Node calls them on whatever `process.stdout` is, when the
 * parent asks for more output.
 */
function internalsOf(stream: object): object {
  const methods = Object.getPrototypeOf(stream) as Record<symbol, () => void>;
  return Object.fromEntries(
    Object.getOwnPropertySymbols(methods).map((key) => [key, () => methods[key].call(stream)]),
  );
}

/**
 * If `descriptor` is a terminal, gives `stream` the members of a tty.WriteStream. Returns whether
 * it is.
 */
function equipIfTerminal(stream: Writable, descriptor: number): boolean {
  const size = (): number[] | undefined => addon().terminalSize(descriptor);
  if (!hasAddon() || !size()) return false;
  const methods = process.getBuiltinModule('node:tty').WriteStream.prototype;
  for (const name of TERMINAL_METHODS) Reflect.set(stream, name, Reflect.get(methods, name));
  for (const [index, name] of ['columns', 'rows'].entries())
    Object.defineProperty(stream, name, { get: () => size()?.[index], configurable: true });
  return Reflect.set(stream, 'isTTY', true);
}

/**
 * Makes this thread write its own output, in whole lines. Node would pass it to the parent through
 * the event loops of both, and lose it when either blocks or ends. Returns a function that flushes
 * partial lines.
 */
export function takeOverOutput(): () => void {
  const flushers = (['stdout', 'stderr'] as const).map((name, index) => {
    let partial: Buffer[] = [];
    let isRedrawing = false;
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
      // A progress bar has no newline to wait for.
      if (chunk.includes(RETURN, whole) || (isTerminal && chunk[whole] === ESCAPE))
        isRedrawing = true;
      else if (whole > 0) isRedrawing = false;
      if (isRedrawing) flush();
      done();
    };
    const value = Object.assign(new Writable({ write }), internalsOf(process[name]));
    const isTerminal = equipIfTerminal(value, index + 1);
    Object.defineProperty(process, name, { value, configurable: true });
    return flush;
  });
  return () => flushers.forEach((flush) => flush());
}
