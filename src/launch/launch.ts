import { aborted, failure, InuktitutError, invalid } from '../base/errors.js';
import { isImpatient } from '../kernel/patience.js';
import { serviceNamed } from '../messaging/service.js';
import { journal } from '../replay/current.js';
import { decodeBytes } from '../wire/decoder.js';
import { MEMBERSHIP } from './control.js';
import { type LaunchOptions, makePlan } from './plan.js';
import { type Cause, Supervisor } from './supervisor.js';

function fromBase64(text: string | undefined): unknown {
  if (text === undefined) return undefined;
  return decodeBytes(Buffer.from(text, 'base64'), (type, state) => {
    if (type === 'service') return serviceNamed(state as string);
    throw failure('ERR_NOT_CLONEABLE', `main returned a ${type}, which ends with its job.`);
  });
}

const CODES = { failed: 'ERR_RANK_FAILED', aborted: 'ERR_JOB_ABORTED', unstarted: 'ERR_LAUNCH' };

function errorOf({ kind, text, rank, exitCode, error }: Cause): Error {
  const options = error === undefined ? undefined : { cause: fromBase64(error) };
  const code = CODES[kind as keyof typeof CODES];
  return Object.assign(new InuktitutError(code, text, options), { rank, exitCode });
}

/** A process that INUK_RECORD has made a rank of turns out to be a launcher: its job was meant. */
function handOverRecording(): Pick<LaunchOptions, 'record' | 'recordData'> {
  if (!journal || journal.job > 0 || MEMBERSHIP in globalThis) return {};
  journal.close();
  return { record: journal.settings.directory, recordData: journal.settings.hasData };
}

export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  if (options?.ranks === undefined) throw invalid('the number of ranks', 'given', undefined);
  const plan = makePlan(module, { ...handOverRecording(), ...options });
  const { signal } = options;
  if (isImpatient({ signal }) && signal!.aborted) throw aborted(signal!, 'the job');

  const supervisor = new Supervisor(plan, false);
  const stop = (): void => supervisor.stop({ kind: 'stopped', text: 'aborted.', exitCode: 1 });
  signal?.addEventListener('abort', stop);
  const { cause, results } = await supervisor.outcome;
  signal?.removeEventListener('abort', stop);

  if (cause) throw cause.kind === 'stopped' ? aborted(signal!, 'the job') : errorOf(cause);
  return Array.from({ length: plan.ranks }, (_, rank) => fromBase64(results[rank]) as T);
}
