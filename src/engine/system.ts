// System calls that need no engine. They come from the addon, or else from the nearest that Node
// has.
import { failure } from '../base/errors.js';
import { PROCESS_ID } from '../base/platform.js';
import { type Addon, addon, hasAddon } from './addon.js';
import { pause, setIdleInterval } from '../core/clock.js';
import { copyArray } from '../wire/arrays.js';
import { reduce } from './elements.js';

export type System = Pick<
  Addon,
  | 'allowedCpus'
  | 'setThreadCpus'
  | 'setThreadPriority'
  | 'dieWithParent'
  | 'trustSiblings'
  | 'activeTimers'
  | 'retainFreedMemory'
  | 'copyBytes'
  | 'reduce'
  | 'writeWhole'
  | 'exitProcess'
>;

const PARENT_POLL_MS = 500;

/** Ends this process when `parent` has ended. That works only while this thread's event loop turns. */
export function endWithParent(parent: number): void {
  setIdleInterval(() => {
    try {
      process.kill(parent, 0);
    } catch {
      process.kill(PROCESS_ID, 'SIGKILL');
    }
  }, PARENT_POLL_MS);
}

const os = (): typeof import('node:os') => process.getBuiltinModule('node:os');

const PORTABLE: System = {
  allowedCpus: () => Array.from({ length: os().availableParallelism() }, (_, cpu) => cpu),
  setThreadCpus() {
    throw failure('ERR_ADDON_MISSING', 'pinning a thread to a CPU needs the native addon.');
  },
  setThreadPriority(nice) {
    // Only on Linux does this set the priority of one thread, and not of the whole process.
    if (process.platform === 'linux') return os().setPriority(nice);
    throw failure('ERR_ADDON_MISSING', "a thread's own priority needs Linux.");
  },
  dieWithParent: endWithParent,
  trustSiblings() {},
  activeTimers: () => Infinity,
  retainFreedMemory() {},
  copyBytes: copyArray,
  reduce,
  writeWhole(descriptor, bytes) {
    for (let done = 0; done < bytes.length;) {
      try {
        done += process.getBuiltinModule('node:fs').writeSync(descriptor, bytes, done);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
        pause(1);
      }
    }
  },
  exitProcess(): never {
    // A Worker has no other way to end the process. The launcher has already been told the exit
    // code.
    for (process.kill(PROCESS_ID, 'SIGKILL'); ;) pause(Infinity);
  },
};

export function system(): System {
  return hasAddon() ? addon() : PORTABLE;
}
