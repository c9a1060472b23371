// fs/promises. A replay does the I/O again, and only its completion keeps its place.
import fs, { type Dir, type Dirent } from 'node:fs';
import { Deed } from '../../kernel/ordering.js';
import { readOutside } from '../external.js';
import type { Journal } from '../journal.js';
import { type Callable, replace, wrapExport } from './replace.js';
import { isStdin } from './stdin.js';

/** They give no promise. */
const NOT_CALLS = ['watch', 'glob'];
const OF_A_FILE =
  'appendFile chmod chown close datasync read readFile readv stat sync truncate utimes write writeFile writev';

export function orderFiles(journal: Journal): void {
  const ordered = (name: string, real: Callable): Callable =>
    function (...args) {
      const start = (): Promise<unknown> => real.apply(this, args);
      if (name === 'readFile' && isStdin(args[0])) {
        return new Promise((resolve, reject) =>
          readOutside(journal, start, ([thrown, value]) => (thrown ? reject : resolve)(value)),
        );
      }
      return journal.inOrder(Deed.Io, start, (value) => {
        if (name === 'readFile') journal.digest(value);
        else if (name === 'open') orderMethods(value as object, OF_A_FILE.split(' '));
        else if (name === 'opendir') orderDirectory(value as Dir);
      });
    };
  const orderMethods = (handle: object, names: string[]): void => {
    for (const name of names) {
      replace(handle, name, (real) => {
        const ours = ordered(name, real);
        // A directory's also take callbacks.
        return (...args) => (typeof args[0] === 'function' ? real : ours).apply(handle, args);
      });
    }
  };
  const orderDirectory = (directory: Dir): void => {
    orderMethods(directory, ['read', 'close']);
    async function* entries(): AsyncGenerator<Dirent> {
      try {
        for (let entry; (entry = await directory.read());) yield entry;
      } finally {
        await directory.close();
      }
    }
    Object.defineProperty(directory, Symbol.asyncIterator, { value: entries });
  };

  for (const [name, value] of Object.entries(fs.promises)) {
    if (typeof value === 'function' && !NOT_CALLS.includes(name))
      wrapExport(fs.promises, name, (real) => ordered(name, real));
  }
}
