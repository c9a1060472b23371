// A remote rank's life, in a browser or in Node: dial the launcher, run main, and leave.
import { codeOf, failure } from '../base/errors.js';
import { home } from '../locks/home.js';
import { type Main, Rank, type Setting } from './rank.js';
import { Session } from '../engine/remote/session.js';
import { socketUrl, type Uplink } from '../engine/remote/uplink.js';
import { encodeBytes } from '../wire/encoder.js';

/** What a remote rank needs of the place where it runs. */
export interface Platform extends Pick<Setting, 'exit' | 'warn'> {
  dial(url: string): Uplink;
  explain(thrown: unknown): string;
  /** Calls `onUncaught` for each uncaught error. Returns a function that stops watching. */
  watch(onUncaught: (error: unknown) => void): () => void;
}

/** The sessions by URL, so that a second `run` has the same rank as the first. */
const sessions = new Map<string, Session>();

export function sessionFor(link: unknown, platform: Platform): Session {
  const url = socketUrl(link);
  if (!sessions.has(url) || sessions.get(url)!.ended)
    sessions.set(url, new Session(platform.dial(url), new URL(url).host));
  return sessions.get(url)!;
}

/** Reports an error to the launcher, which ends the job. */
export function reportFailure(session: Session, platform: Platform, thrown: unknown): void {
  let error: Uint8Array | undefined;
  try {
    error = encodeBytes(thrown).slice();
  } catch {
    // If the error cannot be encoded, only its text is sent.
  }
  const code = codeOf(thrown);
  session.send(['failed', platform.explain(thrown), String(code), error]);
}

function spawn(): never {
  throw failure('ERR_UNSUPPORTED', 'a remote rank cannot spawn. Call a handler on another rank.');
}

export async function runRemote<T>(
  main: Main<T>,
  session: Session,
  platform: Platform,
): Promise<T> {
  const fail = (error: unknown): void => reportFailure(session, platform, error);
  let rank: Rank | undefined;
  const unwatch = platform.watch((error) => (rank ? rank.fault(error) : fail(error)));
  try {
    const { transport, layout } = await session.join();
    const welcome = await session.welcome;
    rank = new Rank({
      ...platform,
      launcher: { ...welcome, fail, abort: (code) => session.send(['abort', code]) },
      transport,
      windows: transport.windows,
      setUpThreads({ progress, activity, portTable }) {
        home.enter(progress, undefined, 0, 0);
        // A page cannot list its timers and fetches. A handler that is not at a port may wait for one.
        transport.seemsBusy = () => activity.handlers > portTable.waitingReceives();
        return { layout, places: 0, spawner: { spawn } };
      },
    });
    const result = await rank.serve(main);
    await session.leave(welcome.wantsResult ? encodeBytes(result).slice() : undefined);
    return result;
  } catch (error) {
    fail(error);
    throw error;
  } finally {
    unwatch();
    home.leave();
    session.rest();
  }
}
