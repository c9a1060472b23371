// Records and replays a thread's exit, its signals and its output.
import { constants } from 'node:os';
import { PROCESS_ID } from '../../base/platform.js';
import { recordedSync } from '../io/calls.js';
import type { Journal } from '../journal.js';
import { BEFORE_EXIT, Fact, Sym } from '../log/symbols.js';
import { type Callable, replace } from './replace.js';

/** The callback number for signals. No callback that the program starts has it. */
const SIGNALS = 0;
const HARMLESS = /^SIG(CHLD|CONT|STOP|TSTP|TTIN|TTOU|URG|WINCH|PIPE|USR1)$/;

export function orderProcess(journal: Journal): void {
  const isMain = journal.life.thread === 0;
  const emit: Callable = process.emit.bind(process);
  const signals: unknown[][] = [];
  const takeSignals = (): void => {
    if (journal.isReplaying) journal.happen(SIGNALS, takeSignals);
    for (const args of journal.fact(Fact.Signal, () => signals.splice(0))) emit(args[0], ...args);
  };
  if (journal.isReplaying) journal.happen(SIGNALS, takeSignals);

  // A pool thread's event loop runs dry only as its job is taken down, which is no part of its log.
  let endsItself = isMain;
  replace(process, 'exit', (real) => (code) => ((endsItself = true), real.call(process, code)));

  process.emit = ((event: string, ...args: unknown[]) => {
    // For a signal, Node calls `emit` with the signal's name twice and then its number.
    if (args[0] === event && typeof args[1] === 'number') {
      if (!journal.isReplaying && signals.push(args)) journal.happen(SIGNALS, takeSignals);
      return true;
    }
    if (event === 'beforeExit' && isMain && process.listenerCount(event) > 0)
      journal.note(Sym.Exit, BEFORE_EXIT);
    const result: unknown = emit(event, ...args);
    if (event === 'exit' && endsItself) journal.exit(Number(process.exitCode ?? 0) & 255, isMain);
    return result;
  }) as Callable;

  // Node binds `emit` when a signal gets its first listener, so existing listeners must be added
  // again.
  for (const name of process
    .eventNames()
    .filter((each) => each in constants.signals) as NodeJS.Signals[]) {
    const listeners = process.rawListeners(name) as NodeJS.SignalsListener[];
    process.removeAllListeners(name);
    for (const listener of listeners) process.on(name, listener);
  }

  replace(process, 'kill', (real) => (pid: number, signal: string | number = 'SIGTERM') => {
    const [name, number] =
      Object.entries(constants.signals).find((entry) => entry.includes(signal)) ?? [];
    const isFatal = name && !HARMLESS.test(name) && isMain && process.listenerCount(name) === 0;
    const isOwn = pid === process.pid;
    if (!isOwn && journal.settings.hasInputs)
      return recordedSync(journal, 'process.kill', real)(pid, signal);
    if (isOwn && (isFatal || name === 'SIGKILL')) journal.exit(128 + number!, true);
    return real(isOwn ? PROCESS_ID : pid, signal);
  });

  for (const [index, stream] of [process.stdout, process.stderr].entries()) {
    replace(stream, 'write', (real) => (...args) => {
      const result: unknown = journal.print(() => real.apply(stream, args));
      journal.onOutput?.(
        index + 1,
        args[0],
        typeof args[1] === 'string' ? (args[1] as BufferEncoding) : undefined,
      );
      return result;
    });
  }
}
