// The library's own clock and timers. They are saved at load, so that a program that replaces the
// globals (fake timers) does not stop its messages.
import { Fifo } from '../base/fifo.js';
import { IN_NODE } from '../base/platform.js';

/** Milliseconds, monotonic. */
export const now: () => number = performance.now.bind(performance);
/** Seconds and nanoseconds of the clock that a host's processes share. Only Node has it. */
export const hostClock = (IN_NODE ? process.hrtime : undefined) as NodeJS.HRTime;
export const { setTimeout, clearTimeout, setInterval, clearInterval } = globalThis;

/** Builds `setImmediate` on a MessageChannel. Browsers throttle timers, but not messages. */
function immediatesByMessage(): (action: () => void) => void {
  const actions = new Fifo<() => void>();
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => actions.shift()!();
  return (action) => {
    actions.push(action);
    port2.postMessage(0);
  };
}

export const setImmediate: (action: () => void) => void = IN_NODE
  ? globalThis.setImmediate
  : immediatesByMessage();

/** The library's own timers, sockets and threads. None of them can end a wait of the program. */
export const ownResources = new WeakSet<object>();

function idle(timer: NodeJS.Timeout): NodeJS.Timeout {
  if (IN_NODE) ownResources.add(timer.unref());
  return timer;
}

/** A timer that does not keep the process alive. */
export function setIdleTimeout(action: () => void, milliseconds: number): NodeJS.Timeout {
  return idle(setTimeout(action, milliseconds));
}

export function setIdleInterval(action: () => void, milliseconds: number): NodeJS.Timeout {
  return idle(setInterval(action, milliseconds));
}

// Node has deprecated `_tickCallback`, so it may be missing.
const runTicks = IN_NODE
  ? (Reflect.get(process, '_tickCallback') as (() => void) | undefined)
  : undefined;

/** Runs the microtasks, when called from a macrotask. */
export const drainMicrotasks =
  runTicks &&
  function drain(): void {
    try {
      runTicks();
    } catch (error) {
      // A `nextTick` callback threw. Its async context stays open until Node has seen the error as
      // uncaught, and Node aborts if this function returns before that.
      queueMicrotask(() => {
        throw error;
      });
      drain();
    }
  };

/** Blocks this thread. */
export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
