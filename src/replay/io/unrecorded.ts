// Warns of what a recording cannot keep, as the program first uses it.
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import workers from 'node:worker_threads';
import { ownFile } from '../../base/places.js';
import { type Callable, replaceExport } from '../ambient/replace.js';
import { isLeftAlone } from '../ambient/rewrite.js';
import { isInExternal, isMuted } from '../mute.js';
import type { Recorder } from '../recorder.js';
import { AddonFiles } from './addon-files.js';

const ADVICE =
  'A replay runs it again, with any I/O that it does, unless its use is wrapped in external().';
/** Built-in modules whose I/O is in native code, as `process.moduleLoadList` names them. */
const NATIVE_MODULE = /^NativeModule (sqlite|wasi)$/;

function packageOf(path: string): string {
  return /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? basename(path);
}

export function warnOfUnrecorded(recorder: Recorder): void {
  const files = new AddonFiles(recorder);
  const warn = (source: string): void => (recorder.unrecorded(source, ADVICE), files.watch());

  const dlopen: Callable = process.dlopen;
  const ownAddon = fileURLToPath(ownFile('../build/'));
  process.dlopen = function (module, path, ...rest) {
    if (!path.startsWith(ownAddon) && !isLeftAlone(path) && !isInExternal())
      warn(`the native addon ${packageOf(path)}`);
    return dlopen.call(this, module, path, ...rest);
  };

  const loaded = Reflect.get(process, 'moduleLoadList') as string[];
  let seen = 0;
  recorder.onActivity = (isLast) => {
    for (; seen < loaded.length; seen++) {
      const name = NATIVE_MODULE.exec(loaded[seen])?.[1];
      if (name) warn(`node:${name}`);
    }
    files.look(isLast);
  };

  const ours = new Proxy(BroadcastChannel, {
    construct(real, args, target) {
      if (!isMuted()) recorder.unrecorded('a BroadcastChannel', 'Use a MessageChannel.');
      return Reflect.construct(real, args, target);
    },
  });
  replaceExport(workers, 'BroadcastChannel', ours as never);
  globalThis.BroadcastChannel = ours;
}
