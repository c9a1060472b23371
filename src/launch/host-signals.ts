// Forwards the signals of a process that has called `launch` to its jobs, without changing what
// they do to the process itself.
//
// If the process listens for a signal itself, only ranks that listen too get it, and nothing ends.
// If not, the signal would have ended the process. It now does so once the jobs have ended.
import { ignoreSignal } from '../base/signals.js';
import { FORWARDED_SIGNALS, type ForwardedSignal, isUserSignal } from './control.js';
import type { Supervisor } from './supervisor.js';

const jobs = new Set<Supervisor>();
const watched = new Set<ForwardedSignal>();
let postponed: ForwardedSignal | undefined;

function onSignal(signal: ForwardedSignal): void {
  const others = process.listeners(signal).filter((listener) => listener !== onSignal);
  const endsProcess = !isUserSignal(signal) && others.length === 0;
  // Our listener is hidden from the others, since some of them end the process only if they are
  // alone.
  if (others.length > 0) {
    process.off(signal, onSignal);
    process.nextTick(
      () => watched.has(signal) && process.prependListener(signal, onSignal as () => void),
    );
  }
  if (endsProcess) postponed ??= signal;
  for (const job of jobs) {
    if (endsProcess) job.passOn(signal);
    else job.passToListeners(signal);
  }
}

function watch(signal: ForwardedSignal): void {
  if (watched.has(signal)) return;
  watched.add(signal);
  // Once the last listener has been removed, SIGUSR1 would otherwise kill the process.
  if (signal === 'SIGUSR1') ignoreSignal(signal);
  process.prependListener(signal, onSignal as () => void);
}

/** Finishes once `job` has ended, unless a signal then ends this process. */
export async function forwardSignals(job: Supervisor): Promise<void> {
  jobs.add(job);
  for (const signal of FORWARDED_SIGNALS) if (!isUserSignal(signal)) watch(signal);
  job.onListener = watch;
  const { cause } = await job.outcome;
  jobs.delete(job);
  const signal = postponed;
  if (jobs.size === 0) {
    for (const each of watched) process.off(each, onSignal);
    watched.clear();
    postponed = undefined;
    const raise = (): unknown => process.kill(process.pid, signal);
    // The caller first sees the results of a job that has ended well, or the error of a rank.
    if (signal && cause?.kind === 'stopped') raise();
    else if (signal) setImmediate(raise);
  } else if (signal && cause) {
    // A rejection could end the process while other jobs still save their state.
    await Promise.all([...jobs].map(({ outcome }) => outcome));
  }
}
