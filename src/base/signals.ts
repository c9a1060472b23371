// Tells the program's own listeners for a signal from one that only takes its default action away.

/** Marks such a listener. The launcher may be another copy of the package than the program's. */
const IGNORES = Symbol.for('inuktitut.ignores');

/** Without this SIGUSR1 opens Node's inspector to every user of the host, and SIGUSR2 kills. */
export function ignoreSignal(name: NodeJS.Signals): void {
  if (!process.listeners(name).some((listener) => IGNORES in listener))
    process.on(
      name,
      Object.assign(() => {}, { [IGNORES]: true }),
    );
}

export function isListenedFor(name: string): boolean {
  return process.listeners(name as NodeJS.Signals).some((listener) => !(IGNORES in listener));
}
