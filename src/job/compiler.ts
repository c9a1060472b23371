// Tunes when V8 optimizes a function, on a rank that has no CPU to spare for the compiler.
//
// V8 optimizes a function once it has run for about half a millisecond, on the assumption that its
// compiler has a core to itself. Compiling takes 2 to 20 ms, and here holds up the rank and whoever
// waits for it. So a function should first have run for about as long as compiling it will take.

/** By V8's major version, where the setting has been measured to gain: Node 20 has 11. */
const SETTINGS: Record<string, { flag: string; usual: number; patient: number }> = {
  11: { flag: 'interrupt-budget', usual: 67_584, patient: 600_000 },
};

/** Gives a function that undoes it. A flag that the user has given is left alone. */
export function delayOptimization(): () => void {
  const setting = SETTINGS[process.versions.v8.split('.')[0]];
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');
  if (!setting || given.includes(setting.flag)) return () => {};
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  const workers = process.getBuiltinModule('node:diagnostics_channel').channel('worker_threads');
  const undo = (): void => {
    workers.unsubscribe(undo);
    setFlagsFromString(`--${setting.flag}=${setting.usual}`);
  };
  // Node's cache of its own compiled code is void under other flags, and a Worker would take twice as
  // long to start.
  workers.subscribe(undo);
  setFlagsFromString(`--${setting.flag}=${setting.patient}`);
  return undo;
}
