// The Platform of a remote rank that runs in a browser tab.
import { failure } from '../base/errors.js';
import type { Platform } from '../job/join.js';
import type { Main } from '../job/rank.js';
import { BrowserUplink } from '../engine/remote/uplink.js';

/**
 * Set by the page that a launcher serves: the function that `run` calls, and one that maps a stack
 * to source lines.
 */
export const servedPage: {
  run?: <T>(main: Main<T>) => Promise<T>;
  rewriteStack?: (stack: string) => string;
} = {};

export const TAB: Platform = {
  dial: (url) => new BrowserUplink(url),
  explain(thrown) {
    if (!(thrown instanceof Error)) return String(thrown);
    // Only some browsers put the message in the stack. A script's URL may hold the token.
    const plain = thrown.stack?.replaceAll(/\?token=\w+/g, '') ?? '';
    const stack = servedPage.rewriteStack?.(plain) ?? plain;
    return stack.includes(thrown.message) ? stack : `${thrown}\n${stack}`.trim();
  },
  watch(onUncaught) {
    const stop = new AbortController();
    addEventListener('unhandledrejection', ({ reason }) => onUncaught(reason), stop);
    // An event with no error is a remark of the browser's, or is about another site's script.
    addEventListener('error', ({ error }) => error && onUncaught(error), stop);
    return () => stop.abort();
  },
  exit(code) {
    throw failure('ERR_JOB_ABORTED', `this rank aborted the job with exit code ${code}.`);
  },
  warn: (text) => console.warn(text),
};
