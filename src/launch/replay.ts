// What to start for a replay, checked before anything is started.
import { randomUUID } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { failure, invalid } from '../base/errors.js';
import { RECORDED_LIMITS } from '../base/limits.js';
import { notesIn } from '../replay/inputs.js';
import type { ReplaySettings, Settings } from '../replay/journal.js';
import { NoteKind } from '../replay/lookups.js';
import { openRecording, type Recording } from '../replay/opening.js';
import { LOCALE_VARIABLES } from '../replay/recording.js';
import { summarize } from '../replay/summary.js';
import { checkPortIsFree, INSPECT_PORT, withInspector } from './inspect.js';
import { type LaunchOptions, makePlan, type Plan } from './plan.js';
import { ReplayMonitor } from './replay-monitor.js';

export interface ReplayOptions extends Pick<
  LaunchOptions,
  'tagOutput' | 'trace' | 'nodeArgs' | 'cwd' | 'stdout' | 'stderr' | 'env'
> {
  until?: number;
  only?: number;
  inspect?: number;
  inspectPort?: number;
  delays?: number;
  overwrite?: boolean;
}

function checkRank(what: string, rank: number | undefined, { manifest }: Recording): void {
  if (rank !== undefined && rank >= manifest.ranks)
    throw invalid(what, `a rank of the recording, from 0 to ${manifest.ranks - 1}`, rank);
  if (rank !== undefined && rank >= manifest.ranks - (manifest.remote ?? 0))
    throw failure('ERR_RECORDING', `rank ${rank} was remote, so only what it sent was recorded.`);
}

function checkAlone(rank: number, { directory, manifest }: Recording): void {
  const refuse = (why: string): never => {
    throw failure('ERR_RECORDING', `rank ${rank} cannot be replayed alone: ${why}`);
  };
  if (!manifest.hasData && manifest.ranks > 1)
    refuse('the recording holds no contents of messages. Record with --record-data.');
  if (manifest.ranks > 1 && summarize(directory, rank).windows > 0)
    refuse('it exposes a window, which other ranks change without a message. Replay all ranks.');
}

/**
 * Refuses a replay in which native code would change existing files, since its writes cannot be
 * intercepted.
 */
function checkAddonFiles({ directory, manifest }: Recording, ranks: readonly number[]): void {
  const files = notesIn(directory, ranks, NoteKind.AddonFile).filter((file) =>
    existsSync(resolve(manifest.cwd, file)),
  );
  if (files.length === 0) return;
  const sources = notesIn(directory, ranks, NoteKind.Unrecorded).filter((source) =>
    /^(the native|node:)/.test(source),
  );
  throw failure(
    'ERR_RECORDING',
    `a replay would let ${sources.join(' or ')} change ${files.join(', ')}, as it did in the recorded run. ` +
      'Replay in a copy of the project that lacks those files, or has them as they were then and with --overwrite.',
  );
}

export async function planReplay(directory: string, options: ReplayOptions): Promise<Plan> {
  const { until, only, inspect, inspectPort = INSPECT_PORT, delays } = options;
  const recording = openRecording(directory, only !== undefined, options.cwd);
  const {
    ranks,
    cwd,
    program,
    args,
    nodeArgs,
    preloaded,
    hasData,
    hasInputs,
    format,
    remote = 0,
  } = recording.manifest;
  checkRank('--only', only, recording);
  checkRank('--inspect', inspect, recording);
  if (only !== undefined) checkAlone(only, recording);
  if (only !== undefined && inspect !== undefined && only !== inspect)
    throw invalid('--inspect', `the rank that --only names, ${only}`, inspect);

  if (inspect !== undefined) await checkPortIsFree(inspectPort);

  const started =
    only === undefined ? Array.from({ length: ranks - remote }, (_, rank) => rank) : [only];
  const keepsExistingFiles = hasInputs && !options.overwrite;
  if (keepsExistingFiles) checkAddonFiles(recording, started);

  const replay: ReplaySettings = {
    format,
    cwds: [recording.recordedCwd, existsSync(cwd) ? realpathSync(cwd) : cwd],
    stagedCwds: recording.manifest.stagedCwds,
    // The replay monitor creates this folder, and removes it.
    createdFiles: keepsExistingFiles ? join(tmpdir(), `inuk-${randomUUID()}`) : undefined,
    until,
    alone: only !== undefined && ranks > 1,
    inspect,
    delays,
  };
  const settings: Settings = {
    directory: recording.directory,
    size: ranks,
    hasData,
    hasInputs,
    remote,
    replay,
  };
  const plan = makePlan(
    program,
    {
      ...options,
      ranks,
      cwd,
      args,
      programs: recording.manifest.programs,
      // The path is relative to the user's directory, and not to the program's.
      trace: options.trace && resolve(options.trace),
      // A limit that was not set in the recorded run is unset in the replay too.
      env: {
        ...options.env,
        ...Object.fromEntries(
          [...RECORDED_LIMITS, ...(hasInputs ? LOCALE_VARIABLES : [])].map((name) => [
            name,
            undefined,
          ]),
        ),
        ...recording.manifest.env,
      },
      nodeArgs: [
        ...nodeArgs.filter((flag) => !flag.startsWith('--inspect')),
        ...(options.nodeArgs ?? []),
      ],
    },
    { settings, preloaded },
  );
  return {
    ...withInspector(plan, inspect, inspectPort),
    started,
    replayMonitor: new ReplayMonitor(recording, replay, started),
  };
}
