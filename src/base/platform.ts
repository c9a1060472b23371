/** False in a browser. Code that runs in both asks `process` for Node's modules when it needs them. */
export const IN_NODE = typeof globalThis.process?.getBuiltinModule === 'function';

/** Taken at load, since a replay gives the program the recorded one. */
export const PROCESS_ID = IN_NODE ? process.pid : 0;

/** Taken at load too. What the library lets go of is no part of a recorded program. */
export const { WeakRef: OwnWeakRef, FinalizationRegistry: OwnFinalizationRegistry } = globalThis;

/** The library's own threads that this one has started: their names, by Node's numbers. */
export const helperThreads: Record<number, string> = {};
