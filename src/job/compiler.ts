// Holds V8's optimizing compiler back at the start of a job, on a rank that has no CPU to spare.
//
// V8 optimizes a function once it has run for about half a millisecond, on the assumption that its
// compiler has a core to itself. Compiling one takes 2 to 20 ms, and here holds up the rank and
// whoever waits for it. A short job would not win that back, so at first only the functions that
// have run for about as long are optimized.
import type { ProgressEngine } from '../core/progress.js';

// The messaging functions take about 100 ms to compile, which matters less once a job has run this
// long.
const DELAY_MS = 300;
/** Node 20's V8. Later ones count calls instead, and wait long enough by themselves. */
const V8_VERSION = '11.';
const FLAG = 'interrupt-budget';
const [USUAL_BUDGET, RAISED_BUDGET] = [67_584, 600_000];

/** Gives a function that ends the delay early. A budget that the user has given is left alone. */
export function delayOptimization(progress: ProgressEngine): () => void {
  const isGiven = process.execArgv.some((flag) => flag.replaceAll('_', '-').includes(FLAG));
  if (isGiven || !process.versions.v8.startsWith(V8_VERSION)) return () => {};
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  const workers = process.getBuiltinModule('node:diagnostics_channel').channel('worker_threads');
  const end = (): void => {
    workers.unsubscribe(end);
    setFlagsFromString(`--${FLAG}=${USUAL_BUDGET}`);
  };
  // Node's cache of its own compiled code is void under other flags, so a Worker would take twice
  // as long to start.
  workers.subscribe(end);
  progress.after(DELAY_MS, end);
  setFlagsFromString(`--${FLAG}=${RAISED_BUDGET}`);
  return end;
}
