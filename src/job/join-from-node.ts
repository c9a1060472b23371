// Joins a running job as a remote rank, from a Node process.

import { type Platform, runRemote, sessionFor } from './join.js';
import { explain } from '../launch/explain.js';
import type { Main } from './rank.js';
import { NodeUplink } from '../engine/remote/node-uplink.js';

const NODE: Platform = {
  dial: (url) => new NodeUplink(url),
  explain,
  watch(onUncaught) {
    const monitor = (error: unknown): void => {
      if (process.listenerCount('uncaughtException') === 0) onUncaught(error);
    };
    process.on('uncaughtExceptionMonitor', monitor);
    return () => process.off('uncaughtExceptionMonitor', monitor);
  },
  exit: (code) => process.exit(code),
  warn: (text) => process.emitWarning(text, 'InuktitutWarning'),
};

export function joinFromNode<T>(main: Main<T>, link: unknown): Promise<T> {
  return runRemote(main, sessionFor(link, NODE), NODE);
}
