// Records `fs.watch` and `fs.watchFile`.
import { EventEmitter, on } from 'node:events';
import fs from 'node:fs';
import { resolve } from 'node:path';
import { type Callable, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { type Args, whileRecording } from './calls.js';
import { pathOf } from './fs-effects.js';
import { StandIn } from './stand-in.js';

type Watcher = StandIn<EventEmitter>;

function split(rest: Args): [options: ReturnType<Callable>, listener: Callable | undefined] {
  const options = typeof rest[0] === 'string' ? { encoding: rest[0] } : rest[0];
  return typeof options === 'function' ? [{}, options] : [options ?? {}, rest[1]];
}

function startWatcher(
  journal: Journal,
  name: string,
  path: unknown,
  make: () => EventEmitter,
): Watcher {
  let real: EventEmitter | undefined;
  journal.call(name, pathOf(path));
  whileRecording(journal, () => (real = make()));
  const watcher: Watcher = new StandIn(journal, name, new EventEmitter());
  if (real) watcher.attach(real, ['change', 'error']);
  watcher.expose([]);
  return watcher;
}

export function recordWatchers(journal: Journal): void {
  const { watch: realWatch, watchFile, unwatchFile } = fs;
  const watch = (path: string, ...rest: Args): fs.FSWatcher => {
    const [{ signal, ...options }, listener] = split(rest);
    const watcher = startWatcher(journal, 'fs.watch', path, () => realWatch(path, options));
    const { target } = watcher;
    const close = (): void => {
      if (watcher.queue.isClosed) return;
      watcher.command((real) => (real as fs.FSWatcher).close());
      watcher.close();
      process.nextTick(() => target.emit('close'));
    };
    if (listener) target.on('change', listener);
    if (signal?.aborted) close();
    signal?.addEventListener('abort', close, { once: true });
    return Object.assign(target, { close }) as fs.FSWatcher;
  };
  wrapExport(fs, 'watch', () => watch);
  wrapExport(
    fs.promises,
    'watch',
    () =>
      async function* (path, options) {
        const watcher = watch(path, options);
        try {
          for await (const [eventType, filename] of on(watcher, 'change', {
            signal: options?.signal,
          }))
            yield { eventType, filename };
        } finally {
          watcher.close();
        }
      },
  );

  const polled = new Map<string, Watcher>();
  wrapExport(fs, 'watchFile', () => (given, ...rest) => {
    const [options, listener] = split(rest);
    const path = resolve(pathOf(given)!);
    const make = (): EventEmitter => watchFile(path, options, () => {});
    if (!polled.has(path)) polled.set(path, startWatcher(journal, 'fs.watchFile', given, make));
    return polled.get(path)!.target.on('change', listener!);
  });
  wrapExport(fs, 'unwatchFile', () => (given, listener) => {
    const path = resolve(pathOf(given)!);
    const watcher = polled.get(path);
    if (listener) watcher?.target.off('change', listener);
    if (!watcher || (listener && watcher.target.listenerCount('change') > 0)) return;
    watcher.command(() => unwatchFile(path));
    watcher.close();
    polled.delete(path);
  });
}
