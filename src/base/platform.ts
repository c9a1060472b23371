/** False in a browser. Code that runs in both asks `process` for Node's modules when it needs them. */
export const IN_NODE = typeof globalThis.process?.getBuiltinModule === 'function';

/** The real pid. It is read at load, since a replay sets `process.pid` to the recorded one. */
export const PROCESS_ID = IN_NODE ? process.pid : 0;

/** The originals, saved at load, so that the library's own weak references are not recorded. */
export const { WeakRef: OwnWeakRef, FinalizationRegistry: OwnFinalizationRegistry } = globalThis;

/** The names of the library's helper threads that this thread has started, by Node's `threadId`. */
export const helperThreads: Record<number, string> = {};
