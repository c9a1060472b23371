// What the program reads of its process and its machine. None of it is an event: see ../lookups.ts.
import os from 'node:os';
import { inspect } from 'node:util';
import { type Callable, replace, wrapExport } from '../ambient/replace.js';
import { TERMINAL_METHODS } from '../../threads/output.js';
import type { Journal } from '../journal.js';
import { VARIABLE_PREFIX } from '../lookups.js';
import { isMuted } from '../mute.js';

const OF_OS =
  'availableParallelism cpus freemem getPriority homedir hostname loadavg machine ' +
  'networkInterfaces release tmpdir totalmem type uptime userInfo version';
const OF_PROCESS =
  'availableMemory constrainedMemory cpuUsage getegid geteuid getgid getgroups getuid ' +
  'memoryUsage resourceUsage threadCpuUsage';
/**
 * The library's own variables, which configure this run and are not recorded. INUK_RANK and
 * INUK_SIZE are the same in a replay.
 */
const OWN_VARIABLES = /^INUK_(?!STDERR_COLUMNS)/;

let isLive = false;
let recordedEnvironment: object | undefined;

/**
 * Runs `action` without recording the variables that it reads. Node copies all of them for a child,
 * which would put them all in the recording.
 */
export function withLiveEnvironment<T>(action: () => T): T {
  const outer = isLive;
  isLive = true;
  try {
    return action();
  } finally {
    isLive = outer;
  }
}

/**
 * Replaces `process.env`, as the value or a property of it, with a plain object. `postMessage`
 * cannot copy our proxy.
 */
export function withPlainEnvironment(value: unknown): unknown {
  if (value === recordedEnvironment) return withLiveEnvironment(() => ({ ...process.env }));
  if (value?.constructor !== Object) return value;
  const fields = Object.entries(Object.getOwnPropertyDescriptors(value));
  const name = fields.find(([, field]) => field.value === recordedEnvironment)?.[0];
  return name === undefined
    ? value
    : { ...value, [name]: withPlainEnvironment(recordedEnvironment) };
}

function recordVariables(journal: Journal): void {
  const real = process.env;
  /**
   * The variables that this thread has set or deleted. A replay changes them too, so they are not
   * recorded.
   */
  const changed = new Set<string>();
  const read = (name: string): string | undefined => {
    const live = (): string | undefined => (Object.hasOwn(real, name) ? real[name] : undefined);
    const isOwn = isLive || isMuted() || changed.has(name) || OWN_VARIABLES.test(name);
    return isOwn ? live() : journal.lookups.read(VARIABLE_PREFIX + name, live);
  };
  const names = (): string[] =>
    isLive || isMuted()
      ? Object.keys(real)
      : journal.lookups.read('names of variables', () => Object.keys(real));
  // Without a custom inspect function, `console.log` would bypass the proxy and print its empty
  // target.
  const target = Object.defineProperty({}, inspect.custom, {
    value: () => ({ ...process.env }),
    configurable: true,
  });
  const found = (name: string | symbol): string | undefined =>
    typeof name === 'string' ? read(name) : undefined;
  recordedEnvironment = process.env = new Proxy(target, {
    get: (_, name) => found(name) ?? Reflect.get(target, name),
    has: (_, name) => found(name) !== undefined || name in Object.prototype,
    ownKeys: names,
    getOwnPropertyDescriptor(_, name) {
      const value = found(name);
      return value === undefined
        ? undefined
        : { value, writable: true, enumerable: true, configurable: true };
    },
    set: (_, name, value) => (noteChange(name), Reflect.set(real, name, value)),
    defineProperty: (_, name, field) => (
      noteChange(name),
      Reflect.defineProperty(real, name, field)
    ),
    deleteProperty: (_, name) => (noteChange(name), Reflect.deleteProperty(real, name)),
  });
  function noteChange(name: string | symbol): void {
    if (!isMuted()) changed.add(String(name));
  }
}

function recordField(journal: Journal, key: string, object: object, name: string): void {
  const own = Object.getOwnPropertyDescriptor(object, name);
  let live: () => unknown = own?.get
    ? own.get.bind(object)
    : (
        (value) => () =>
          value
      )(Reflect.get(object, name));
  Object.defineProperty(object, name, {
    get: () => (isMuted() ? live() : journal.lookups.read(key, live)),
    set(value) {
      live = () => value;
    },
    enumerable: own?.enumerable ?? false,
    configurable: true,
  });
}

function recordTerminal(journal: Journal, name: 'stdout' | 'stderr'): void {
  const stream = process[name];
  const isTerminal = stream.isTTY;
  for (const field of ['isTTY', 'columns', 'rows'])
    recordField(journal, `${name}.${field}`, stream, field);
  if (!stream.isTTY || isTerminal) return;
  const methods = process.getBuiltinModule('node:tty').WriteStream.prototype;
  for (const method of TERMINAL_METHODS) Reflect.set(stream, method, Reflect.get(methods, method));
}

export function recordEnvironment(journal: Journal): void {
  const lookup =
    (key: string) =>
    (real: Callable): Callable =>
      function (...args) {
        return journal.lookups.read(key, () => real.apply(this, args));
      };
  recordVariables(journal);
  for (const name of OF_OS.split(' ')) wrapExport(os, name, lookup(`os.${name}`));
  for (const name of OF_PROCESS.split(' ')) replace(process, name, lookup(`process.${name}`));
  replace(process.memoryUsage, 'rss', lookup('process.memoryUsage.rss'));
  for (const name of ['pid', 'ppid']) recordField(journal, `process.${name}`, process, name);
  for (const name of ['stdout', 'stderr'] as const) recordTerminal(journal, name);
  replace(performance, 'eventLoopUtilization', lookup('performance.eventLoopUtilization'));
}
