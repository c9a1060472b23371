// The package, as a bundler for browsers sees it. src/index.ts has the types.
import { failure } from '../base/errors.js';
import { runRemote, sessionFor } from '../job/join.js';
import { type Main, oneAtATime, type RunOptions } from '../job/rank.js';
import { installMapper } from '../job/mapper.js';
import { groupMapper } from '../pool/group-mapper.js';
import { servedPage, TAB } from './tab.js';

export * from '../job/api.js';

export function run<T>(main: Main<T>, options?: RunOptions): Promise<T> {
  return oneAtATime(main, options, () => {
    if (servedPage.run) return servedPage.run(main);
    if (options?.join !== undefined) return runRemote(main, sessionFor(options.join, TAB), TAB);
    throw failure(
      'ERR_INVALID_ARGUMENT',
      'in a browser, run needs the option `join`: the link that `inuk run --remote` has printed.',
    );
  });
}

export async function launch(): Promise<never> {
  throw failure('ERR_UNSUPPORTED', 'a browser cannot launch a job.');
}

export const explore = launch;

export async function createPool(): Promise<never> {
  throw failure('ERR_UNSUPPORTED', 'a browser cannot open a pool. Use world.map in a job.');
}

installMapper(groupMapper);
