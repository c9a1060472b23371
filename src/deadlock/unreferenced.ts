// Finds what could wake a thread although it does not keep the event loop alive: an unref'ed timer,
// socket or Worker, `AbortSignal.timeout`, and `Atomics.waitAsync` with a timeout.
//
// Node lists none of these, so the heap is searched by way of the inspector. That takes a garbage
// collection, and is done only as the last step before a job is ended as deadlocked.
import type { EventEmitter } from 'node:events';
import type { Session } from 'node:inspector';
import { COMPILER_FOLDERS, unlogged } from '../base/loader.js';
import { outcomeOf } from '../base/outcome.js';
import { LIBRARY } from '../base/places.js';
import { IN_NODE } from '../base/platform.js';
import { clearTimeout, ownResources, setTimeout } from '../core/clock.js';
import { system } from '../engine/system.js';

const SLOT = 'inuktitut.inspected';
const IN_SLOT = `globalThis[Symbol.for('${SLOT}')]`;

/** Tells whether what the last search has found is still at work. */
let isStillThere: (() => boolean) | undefined;

/** Calls a method of the inspector, which answers synchronously within one thread. */
function ask<T>(session: Session, method: string, parameters: object = {}): T {
  let answer: unknown;
  session.post(method, parameters, (_, result) => (answer = result));
  return answer as T;
}

function instancesOf<T>(session: Session, prototype: object): T[] {
  type Remote = { objectId: string };
  const key = Symbol.for(SLOT);
  Reflect.set(globalThis, key, prototype);
  const { result } = ask<{ result: Remote }>(session, 'Runtime.evaluate', { expression: IN_SLOT });
  const { objects } = ask<{ objects: Remote }>(session, 'Runtime.queryObjects', {
    prototypeObjectId: result.objectId,
  });
  const functionDeclaration = `function () { ${IN_SLOT} = this; }`;
  ask(session, 'Runtime.callFunctionOn', { objectId: objects.objectId, functionDeclaration });
  const found = Reflect.get(globalThis, key) as T[];
  Reflect.deleteProperty(globalThis, key);
  return found.filter((each) => !ownResources.has(each as object));
}

function isRunning(timer: object): boolean {
  return Reflect.get(timer, '_destroyed') === false;
}

/** Whether the program listens to a socket, child, Worker or watcher that is open. */
function isListenedTo(emitter: EventEmitter & Record<string, unknown>): boolean {
  const hears = (...events: string[]): boolean =>
    events.some((name) => emitter.listenerCount(name) > 0);
  const type = (module: string, name: string): Function =>
    Reflect.get(process.getBuiltinModule(module)!, name);
  if (!Object.hasOwn(emitter, '_events')) return false;
  // The pipes to the launcher and to the compiler have no address.
  if (emitter instanceof type('net', 'Socket'))
    return !emitter.destroyed && emitter.remoteAddress !== undefined && hears('data', 'readable');
  if (emitter instanceof type('net', 'Server')) return emitter.listening === true;
  if (emitter instanceof type('dgram', 'Socket')) return hears('message');
  if (emitter instanceof type('child_process', 'ChildProcess'))
    return (emitter.exitCode ?? emitter.signalCode) === null && hears('exit', 'close', 'message');
  if (emitter.constructor.name === 'FSWatcher') return Boolean(emitter._handle) && hears('change');
  return (
    emitter instanceof type('worker_threads', 'Worker') &&
    emitter.threadId !== -1 &&
    hears('message', 'exit', 'error')
  );
}

/**
 * Whether libuv has a timer besides the one for JavaScript's timers. V8 uses such timers for
 * `waitAsync`, and for tasks of its own.
 */
function hasEngineTimer(): boolean {
  return system().activeTimers() > 1;
}

function mentionsWaitAsync(session: Session): boolean {
  const scripts: string[] = [];
  const others = ['node:', LIBRARY.href, LIBRARY.pathname, ...COMPILER_FOLDERS];
  session.on('Debugger.scriptParsed', ({ params: { scriptId, url } }) => {
    if (!others.some((place) => url.includes(place))) scripts.push(scriptId);
  });
  ask(session, 'Debugger.enable');
  return scripts.some(
    (scriptId) =>
      ask<{ result: unknown[] } | undefined>(session, 'Debugger.searchInContent', {
        scriptId,
        query: 'waitAsync',
      })?.result.length,
  );
}

function search(session: Session): (() => boolean) | undefined {
  const sample = setTimeout(() => {}, 0);
  clearTimeout(sample);
  const timer = instancesOf<object>(session, Object.getPrototypeOf(sample)).find(isRunning);
  if (timer) return () => isRunning(timer);
  const isAtWork = (each: object): boolean =>
    outcomeOf(() => isListenedTo(each as never))[1] === true;
  const emitter = instancesOf<object>(
    session,
    process.getBuiltinModule('node:events').prototype,
  ).find(isAtWork);
  if (emitter) return () => isAtWork(emitter);
  return hasEngineTimer() && mentionsWaitAsync(session) ? hasEngineTimer : undefined;
}

/** Afterwards `hasUnreferencedWork` tells what it has found. A Node without an inspector finds nothing. */
export function searchForUnreferencedWork(): void {
  if (!IN_NODE || !process.features.inspector || hasUnreferencedWork()) return;
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  session.connect();
  try {
    isStillThere = unlogged(() => search(session));
  } finally {
    session.disconnect();
  }
}

export function hasUnreferencedWork(): boolean {
  if (isStillThere?.() === false) isStillThere = undefined;
  return isStillThere !== undefined;
}
