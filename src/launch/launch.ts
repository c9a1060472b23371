import { aborted, failure, InuktitutError, invalid } from '../base/errors.js';
import { isImpatient } from '../kernel/patience.js';
import { serviceNamed } from '../messaging/service.js';
import { journal } from '../replay/current.js';
import { decodeBytes } from '../wire/decoder.js';
import { MEMBERSHIP } from './control.js';
import { type LaunchOptions, makePlan, type Plan } from './plan.js';
import { type Cause, type Outcome, Supervisor } from './supervisor.js';

function fromBase64(text: string | undefined): unknown {
  if (text === undefined) return undefined;
  return decodeBytes(Buffer.from(text, 'base64'), (type, state) => {
    if (type === 'service') return serviceNamed(state as string);
    throw failure('ERR_NOT_CLONEABLE', `main returned a ${type}, which ends with its job.`);
  });
}

const CODES = {
  failed: 'ERR_RANK_FAILED',
  deadlock: 'ERR_DEADLOCK',
  aborted: 'ERR_JOB_ABORTED',
  unstarted: 'ERR_LAUNCH',
  stopped: 'ERR_TIMEOUT',
};

/** @internal */
export function errorOf({ kind, text, rank, exitCode, error }: Cause): Error {
  const options = error === undefined ? undefined : { cause: fromBase64(error) };
  const code = CODES[kind];
  return Object.assign(new InuktitutError(code, text.replace(`${code}: `, ''), options), {
    rank,
    exitCode,
  });
}

/** A process that INUK_RECORD has made a rank of turns out to be a launcher: its job was meant. */
function handOverRecording(): Pick<LaunchOptions, 'record' | 'recordData'> {
  if (!journal || journal.job > 0 || MEMBERSHIP in globalThis) return {};
  journal.close();
  return { record: journal.settings.directory, recordData: journal.settings.hasData };
}

/** @internal Rejects only if `signal` has ended the job. */
export async function supervise(
  plan: Plan,
  signal: AbortSignal | undefined,
  { timeout, wantsResults }: { timeout?: number; wantsResults: boolean },
): Promise<Outcome> {
  if (isImpatient({ signal }) && signal!.aborted) throw aborted(signal!, 'the job');
  const supervisor = new Supervisor(plan, { readsStdin: false, wantsResults });
  const stop = (text: string): void => supervisor.stop({ kind: 'stopped', text, exitCode: 1 });
  const abort = (): void => stop('aborted.');
  const timer =
    timeout && setTimeout(() => stop(`the job has not ended in ${timeout} ms.`), timeout);
  signal?.addEventListener('abort', abort);
  const outcome = await supervisor.outcome;
  signal?.removeEventListener('abort', abort);
  clearTimeout(timer);
  if (outcome.cause?.kind === 'stopped' && signal?.aborted) throw aborted(signal, 'the job');
  return outcome;
}

export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  if (options?.ranks === undefined) throw invalid('the number of ranks', 'given', undefined);
  const plan = makePlan(module, { ...handOverRecording(), ...options });
  const { cause, results } = await supervise(plan, options.signal, { wantsResults: true });
  if (cause) throw errorOf(cause);
  return Array.from({ length: plan.ranks }, (_, rank) => fromBase64(results[rank]) as T);
}
