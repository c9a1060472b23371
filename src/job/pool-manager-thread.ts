// The thread on which a rank's pool manager runs.
import { workerData } from 'node:worker_threads';
import type { JournalSetup } from '../replay/pool-threads.js';
import { attach, type ThreadSetup } from '../threads/setup.js';
import { PoolManager } from './pool-manager.js';

const setup = workerData as ThreadSetup;
const recordedThreads =
  setup.journal &&
  new (await import('../replay/pool-threads.js')).RecordedPoolThreads(
    setup.journal as JournalSetup,
    setup.rank,
  );
new PoolManager(setup, await attach(setup, () => {}), recordedThreads).serve();
