// Distinguishes the program's own signal listeners from those that only disable the default action.

/**
 * Marks a listener that only disables the default action. The symbol is global, since the launcher
 * may be another copy of the package than the program's.
 */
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
