/// <reference lib="esnext.disposable" preserve="true" />
/**
 * The package's main entry: jobs, messages, collectives, windows, threads, locks, maps and pools.
 *
 * In a signature, `Widened<T>` is `T` without literal types, so that `allreduce(1, 'sum')` gives a
 * `number`.
 *
 * @module inuktitut
 */
import { loadOwn } from './base/places.js';
import { JOURNAL_VARIABLE } from './launch/control.js';
import { installMapper } from './job/mapper.js';
import { groupMapper } from './pool/group-mapper.js';
import { joinForeignLauncher } from './launch/rank.js';

export * from './job/api.js';
export { explore, launch } from './job/launching.js';
export { run } from './job/run.js';
export { createPool } from './pool/pool.js';
export type { Pool, PoolOptions, PoolRunOptions } from './pool/types.js';

installMapper(groupMapper);
joinForeignLauncher();
// The journal must be in place before the program's first line. It imports the core, which
// therefore has to have finished loading: this file must stay out of that chunk.
if (process.env[JOURNAL_VARIABLE] || process.env.INUK_RECORD)
  (loadOwn('job/journaling.js') as typeof import('./job/journaling.js')).startJournal();
