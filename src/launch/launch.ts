// The implementation of `launch`: plans a job, supervises it, and decodes its results.
import { aborted, failure, InuktitutError, invalid } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { outcomeOf } from '../base/outcome.js';
import { hasWaitLimit } from '../core/timeout.js';
import { serviceNamed } from '../p2p/service.js';
import type { Journal } from '../replay/journal.js';
import { decodeBytes } from '../wire/decoder.js';
import { forwardSignals } from './host-signals.js';
import { type LaunchOptions, makePlan, type Plan } from './plan.js';
import type { Cause } from './cause.js';
import { type JobOutcome, Supervisor } from './supervisor.js';

function fromBase64(text: string | undefined): unknown {
  if (text === undefined) return undefined;
  return decodeBytes(Buffer.from(text, 'base64'), (type, state) => {
    if (type === 'service') return serviceNamed(state as string);
    throw failure('ERR_NOT_CLONEABLE', `main returned a ${type}, which ends with its job.`);
  });
}

/** @internal The options of `launch` that `explore` takes too. */
export const JOB_OPTIONS = {
  ranks: 0,
  args: 0,
  programs: 0,
  threads: 0,
  transport: 0,
  hosts: 0,
  hostfile: 0,
  rsh: 0,
  interface: 0,
  recordData: 0,
  recordOrderOnly: 0,
  tagOutput: 0,
  nodeArgs: 0,
  signal: 0,
  env: 0,
  cwd: 0,
} as const;
const LAUNCH = new OptionNames<LaunchOptions>('launch', {
  ...JOB_OPTIONS,
  grace: 0,
  stage: 0,
  remote: 0,
  listen: 0,
  cert: 0,
  key: 0,
  origin: 0,
  onLink: 0,
  record: 0,
  trace: 0,
  stdout: 0,
  stderr: 0,
});

const CODES = {
  failed: 'ERR_RANK_FAILED',
  deadlock: 'ERR_DEADLOCK',
  aborted: 'ERR_JOB_ABORTED',
  unstarted: 'ERR_LAUNCH',
  stopped: 'ERR_TIMEOUT',
};

/** @internal */
export function errorOf({ kind, text, rank, exitCode, error }: Cause): Error {
  // If the thrown value cannot be decoded in this process, the decoding error takes its place.
  const options =
    error === undefined ? undefined : { cause: outcomeOf(() => fromBase64(error))[1] };
  const code = CODES[kind];
  return Object.assign(new InuktitutError(code, text.replace(`${code}: `, ''), options), {
    rank,
    exitCode,
  });
}

/**
 * Hands this process's recording over to the job that it launches. INUK_RECORD made the process
 * record itself, but the user meant the job.
 */
function handOverRecording(
  journal: Journal | undefined,
): Pick<LaunchOptions, 'record' | 'recordData' | 'recordOrderOnly'> {
  if (!journal) return {};
  journal.close();
  const { directory, hasData, hasInputs } = journal.settings;
  return { record: directory, recordData: hasData, recordOrderOnly: !hasInputs };
}

/** @internal Runs a planned job to its end. Rejects only if `signal` has ended the job. */
export async function supervise(
  plan: Plan,
  signal: AbortSignal | undefined,
  {
    timeout,
    wantsResults,
    gate,
    forwardsSignals,
  }: { timeout?: number; wantsResults: boolean; gate?: Promise<void>; forwardsSignals?: boolean },
): Promise<JobOutcome> {
  if (hasWaitLimit({ signal }) && signal!.aborted) throw aborted(signal!, 'the job');
  const supervisor = new Supervisor(plan, { readsStdin: false, wantsResults, gate });
  const stop = (text: string): void => supervisor.stop({ kind: 'stopped', text, exitCode: 1 });
  const abort = (): void => stop('aborted.');
  let timer: NodeJS.Timeout | undefined;
  const limit = (): unknown =>
    (timer = setTimeout(() => stop(`the job has not ended in ${timeout} ms.`), timeout));
  let isOver = false;
  // A run that is discarded before its gate opens must leave no timer behind.
  if (timeout) void Promise.resolve(gate).then(() => isOver || limit());
  signal?.addEventListener('abort', abort);
  if (forwardsSignals) await forwardSignals(supervisor);
  const outcome = await supervisor.outcome;
  signal?.removeEventListener('abort', abort);
  isOver = true;
  clearTimeout(timer);
  if (outcome.cause?.kind === 'stopped' && signal?.aborted) throw aborted(signal, 'the job');
  return outcome;
}

/** @internal `journal` is this process's own, if its recording is meant for the job. */
export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
  journal?: Journal,
): Promise<T[]> {
  if (options?.ranks === undefined) throw invalid('the option `ranks`', 'given', undefined);
  LAUNCH.check(options);
  const plan = makePlan(module, { ...handOverRecording(journal), ...options });
  const { cause, results } = await supervise(plan, options.signal, {
    wantsResults: true,
    forwardsSignals: true,
  });
  if (cause) throw errorOf(cause);
  return Array.from({ length: plan.ranks }, (_, rank) => fromBase64(results[rank]) as T);
}
