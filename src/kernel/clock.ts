// The kernel's own time. Taken at load, so that a program that replaces the globals (fake timers)
// does not stop its messages.

/** Milliseconds, monotonic. */
export const now: () => number = performance.now.bind(performance);
export const { setImmediate, setTimeout, clearTimeout, setInterval, clearInterval } = globalThis;

/** Runs the microtasks, when called from a macrotask. Node has deprecated it, so it may go. */
export const drainMicrotasks = Reflect.get(process, '_tickCallback') as (() => void) | undefined;

/** Blocks this thread. */
export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
