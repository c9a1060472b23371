// Puts our functions in the place of Node's.
import { isMuted } from '../mute.js';

// oxlint-disable-next-line typescript/no-explicit-any -- whatever the function that is replaced takes
export type Callable = (this: any, ...args: any[]) => any;

function isAskedByNode(getter: Callable): boolean {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: string | null } = {};
  Error.prepareStackTrace = (_, frames) => frames[0]?.getFileName();
  Error.stackTraceLimit = 1;
  Error.captureStackTrace(holder, getter);
  const file = holder.stack ?? '';
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  // That one fills in what `import` gives.
  return file.startsWith('node:') && file !== 'node:internal/bootstrap/realm';
}

/** `make` is given the original, which muted code still gets. */
export function replace(target: object, name: string, make: (real: Callable) => Callable): void {
  const real = Reflect.get(target, name) as Callable;
  const ours = make(real);
  const either: Callable = function (...args) {
    return (isMuted() ? real : ours).apply(this, args);
  };
  Object.defineProperty(Object.assign(either, real, ours), 'name', { value: real.name });
  Object.defineProperty(target, name, { value: either, writable: true, configurable: true });
}

/** For an export of a built-in module. Node's other modules take theirs from there, and keep them. */
export function replaceExport(module: object, name: string, ours: Callable): void {
  const real = Reflect.get(module, name) as Callable;
  let current = ours;
  const get = (): Callable => (isAskedByNode(get) ? real : current);
  Object.defineProperty(module, name, {
    get,
    set(value) {
      current = value;
    },
    configurable: true,
  });
}

/** Both of the above. */
export function wrapExport(module: object, name: string, make: (real: Callable) => Callable): void {
  const holder = { [name]: Reflect.get(module, name) as Callable };
  replace(holder, name, make);
  replaceExport(module, name, holder[name]);
}
