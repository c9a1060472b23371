// The thread on which a rank's keeper runs.
import { workerData } from 'node:worker_threads';
import type { JournalSetup } from '../replay/roster.js';
import { attach, type ThreadSetup } from '../threads/setup.js';
import { Keeper } from './keeper.js';

const setup = workerData as ThreadSetup;
const roster =
  setup.journal &&
  new (await import('../replay/roster.js')).Roster(setup.journal as JournalSetup, setup.rank);
new Keeper(setup, await attach(setup, () => {}), roster).serve();
