// What the options of `launch` mean for a job inside an application.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { WorkerOptions } from 'node:worker_threads';
import { checkWhole, failure, invalid } from '../../base/errors.js';
import { MAX_THREADS } from '../../base/limits.js';
import { EXPOSE_INTERNALS, TYPESCRIPT_FILE } from '../../base/loader.js';
import { hasWaitLimit } from '../../core/timeout.js';
import type { LaunchOptions } from '../../launch/plan.js';
import { workerExecArgv } from '../../threads/host.js';
import { moduleUrl } from '../program.js';

export type JobOptions = Partial<LaunchOptions>;

const NEVER = [
  'record',
  'recordData',
  'recordOrderOnly',
  'trace',
  'remote',
  'listen',
  'cert',
  'key',
  'origin',
  'onLink',
] as const;
const ONLY_PROCESSES = ['rsh', 'interface', 'tagOutput', 'cwd', 'stdout', 'stderr'] as const;
const HEAP_FLAG = /^--max[-_]old[-_]space[-_]size=(\d+)$/;

export function wantsProcesses({ ranks, hosts, hostfile }: JobOptions): boolean {
  return (ranks ?? hosts ?? hostfile) !== undefined;
}

export function checkJobOptions(options: JobOptions): void {
  const unsupported = NEVER.find((name) => options[name]);
  if (unsupported) {
    const text = `the option \`${unsupported}\` needs a job of its own. Use world.map under inuk run or launch.`;
    throw failure('ERR_UNSUPPORTED', text);
  }
  const misplaced = wantsProcesses(options)
    ? undefined
    : ONLY_PROCESSES.find((name) => options[name]);
  if (misplaced)
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `the option \`${misplaced}\` is for processes. Give \`ranks\` too.`,
    );
  if (options.threads !== undefined) checkWhole('threads', options.threads, 1, MAX_THREADS);
  for (const name of ['args', 'nodeArgs'] as const) {
    const list: unknown = options[name] ?? [];
    if (!Array.isArray(list) || list.some((item) => typeof item !== 'string'))
      throw invalid(name, 'an array of strings', list);
  }
  hasWaitLimit({ signal: options.signal });
}

/** The URL of the module that the job's threads load. */
export function existingModule(given: unknown): string {
  const url = given === undefined ? undefined : moduleUrl(given);
  if (!url?.startsWith('file:')) throw invalid('the module', 'a path or a file URL', given);
  if (existsSync(new URL(url))) return url;
  throw failure(
    'ERR_LAUNCH',
    `there is no file ${fileURLToPath(url)}. A path counts from the current folder; ` +
      'new URL(path, import.meta.url) counts from your module.',
  );
}

/** Returns the Worker options for a job whose threads run in the application's own process. */
export function workerOptionsFor(
  module: string,
  { nodeArgs = [], env }: JobOptions,
): WorkerOptions {
  const heap = nodeArgs.map((flag) => HEAP_FLAG.exec(flag)?.[1]).findLast(Boolean);
  const flags = nodeArgs.filter((flag) => !HEAP_FLAG.test(flag));
  // Flags that are given replace the inherited ones, of which a Worker might refuse some.
  const mayAddFlag = flags.length > 0 || process.execArgv.length === 0;
  if (mayAddFlag && TYPESCRIPT_FILE.test(module) && process.version.startsWith('v20.'))
    flags.push(EXPOSE_INTERNALS);
  const variables =
    env && Object.entries({ ...process.env, ...env }).filter(([, text]) => text !== undefined);
  return {
    execArgv: flags.length > 0 ? flags : workerExecArgv(),
    ...(heap && { resourceLimits: { maxOldGenerationSizeMb: Number(heap) } }),
    ...(variables && { env: Object.fromEntries(variables) }),
  };
}
