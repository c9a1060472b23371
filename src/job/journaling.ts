// Makes this thread one that is recorded or replayed, if its environment says so.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { failure } from '../base/errors.js';
import { addon } from '../engine/addon.js';
import { JOURNAL_VARIABLE, type Membership } from '../launch/control.js';
import { currentMembership } from '../launch/membership.js';
import { readOutside } from '../replay/external.js';
import { installHooks } from '../replay/hooks.js';
import { Fact } from '../replay/log/symbols.js';
import { isMuted } from '../replay/mute.js';
import type { JournalSetup } from '../replay/pool-threads.js';
import { setJobHooks } from './hooks.js';
import { moduleUrl } from './program.js';
import { orderAmbient } from '../replay/ambient/install.js';
import { Explorer } from '../replay/explore/explorer.js';
import type { Journal, Settings } from '../replay/journal.js';
import { RankOutput } from '../replay/output.js';
import { PoolMarks } from '../replay/pool-marks.js';
import { Recorder } from '../replay/recorder.js';
import {
  beginRank,
  beginRecording,
  type Life,
  livesOf,
  mainLife,
  settingsIn,
} from '../replay/recording.js';
import { Replayer } from '../replay/replayer.js';
import type { ThreadSetup } from '../threads/setup.js';

export { orderAmbient };

function openJournal(settings: Settings, life: Life, launcher: Membership | undefined): Journal {
  const journal = settings.replay
    ? new Replayer(settings, life, (report) => launcher!.tell!({ type: 'replay', report }))
    : new (settings.explore ? Explorer : Recorder)(settings, life);
  installHooks(journal);
  setJobHooks({
    journal,
    surroundings: (look) => journal.fact(Fact.Job, look),
    external: (read, settle) => !isMuted() && (readOutside(journal, read, settle), true),
  });
  return journal;
}

export function openPoolJournal(setup: ThreadSetup, launcher: Membership | undefined): Journal {
  const { settings, job, marks } = setup.journal as JournalSetup;
  const { rank, thread, generation } = setup;
  const journal = openJournal(settings, { rank, thread, job, generation }, launcher);
  journal.marks = new PoolMarks(marks);
  return journal;
}

/**
 * Makes the settings, and on rank 0 begins the recording, when the launcher knows nothing of
 * recording.
 */
function settingsFor(given: string, { rank, size }: Membership): Settings {
  const directory = resolve(given);
  const hasData = process.env.INUK_RECORD_DATA === '1';
  const hasInputs = process.env.INUK_RECORD_ORDER_ONLY !== '1';
  const program = moduleUrl(undefined);
  if (program === undefined)
    throw failure('ERR_RECORDING', 'only a program in a file can be recorded.');
  const command = {
    ranks: size,
    cwd: process.cwd(),
    program: fileURLToPath(program),
    args: process.argv.slice(2),
    nodeArgs: process.execArgv,
    env: settingsIn(process.env, hasInputs),
    preloaded: false,
    hasData,
    hasInputs,
  };
  if (rank === 0) beginRecording(directory, command, size);
  return { directory, size, hasData, hasInputs };
}

/**
 * Starts recording or replay if the environment asks for it. It runs on the main thread, as the
 * library loads.
 */
export function startJournal(): void {
  const { INUK_RECORD: directory, [JOURNAL_VARIABLE]: given } = process.env;
  if (!isMainThread || !(given || directory)) return;
  // The program's child processes must not inherit the recording.
  delete process.env.INUK_RECORD;
  delete process.env[JOURNAL_VARIABLE];
  addon('recording or replay');
  const membership = currentMembership();
  const settings = given ? (JSON.parse(given) as Settings) : settingsFor(directory!, membership);
  if (!settings.replay) beginRank(settings.directory, membership.rank);
  const journal = openJournal(settings, mainLife(membership.rank), membership);
  journal.start();
  if (!given) hashOwnOutput(journal);
  orderAmbient(journal);
}

/**
 * Hashes this rank's output under a foreign launcher. Our own launcher does that itself, and sees
 * the lines of pool threads too.
 */
function hashOwnOutput(journal: Journal): void {
  const output = new RankOutput(journal.settings.directory, journal.life.rank);
  journal.onOutput = (descriptor, data, encoding) =>
    output[descriptor === 1 ? 'stdout' : 'stderr'].add(Buffer.from(data as string, encoding));
  journal.onExit = () =>
    livesOf(journal.settings.directory, journal.life.rank).length === 1 && output.save();
}
