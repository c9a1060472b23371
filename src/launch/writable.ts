import { accessSync, constants, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { failure, messageOf } from '../base/errors.js';

/**
 * Throws unless `path` can be written. Call it early for a file that is written only after a long
 * run.
 */
export function checkWritable(path: string): void {
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) throw new Error('it is a directory');
    accessSync(found ? path : dirname(resolve(path)), constants.W_OK);
  } catch (error) {
    throw failure('ERR_INVALID_ARGUMENT', `cannot write ${path}: ${messageOf(error)}.`);
  }
}
