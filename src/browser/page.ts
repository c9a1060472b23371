// The script of the page that a launcher serves: takes a rank, runs the program, and shows how it goes.
import { type SourcePlaces, withSourceLines } from '../base/source-places.js';
import { reportFailure, runRemote, sessionFor } from '../job/join.js';
import { servedPage, TAB } from './tab.js';
import { textOf } from './text.js';

const MAX_WRITES = 10_000;

function element(id: string): HTMLElement {
  return document.getElementById(id)!;
}

function showState(state: 'waiting' | 'running' | 'finished' | 'failed', detail = ''): void {
  element('state').textContent = element('state').className = state;
  element('detail').textContent = detail;
}

/** Appends output to the page, always as text and never as HTML. */
function write(text: unknown, className = ''): boolean {
  const output = element('output');
  const textContent = text instanceof Uint8Array ? new TextDecoder().decode(text) : String(text);
  output.append(Object.assign(document.createElement('span'), { textContent, className }));
  if (output.childElementCount > MAX_WRITES) output.firstChild!.remove();
  return true;
}

function showOutput(): void {
  for (const name of ['log', 'info', 'debug', 'table', 'warn', 'error'] as const) {
    const original = console[name];
    const className = name === 'warn' || name === 'error' ? 'stderr' : '';
    console[name] = (...values: unknown[]): void => {
      write(`${textOf(values)}\n`, className);
      Reflect.apply(original, console, values);
    };
  }
  // The bundle uses this global in place of process.stdout and process.stderr.
  const stream = (className: string): object => ({
    write: (text: unknown) => write(text, className),
  });
  Reflect.set(globalThis, 'inukStreams', { stdout: stream(''), stderr: stream('stderr') });
}

/** Chromium lets every stack be rewritten. Other browsers have only that of a failure rewritten. */
function showSourceLines(places: () => SourcePlaces): void {
  let known: SourcePlaces | undefined;
  const rewrite = (servedPage.rewriteStack = (stack) =>
    withSourceLines(stack, (known ??= places())));
  Error.prepareStackTrace = (error, frames) =>
    rewrite([Error.prototype.toString.call(error), ...frames].join('\n    at '));
}

export async function show(
  loadProgram: () => Promise<unknown>,
  places: () => SourcePlaces,
): Promise<void> {
  showSourceLines(places);
  const session = sessionFor(location.href, TAB);
  let hasFailed = false;
  const fail = (error: unknown): void => {
    if (hasFailed) return;
    hasFailed = true;
    showState('failed', error === session.ended ? session.ended!.message : TAB.explain(error));
    reportFailure(session, TAB, error);
  };
  servedPage.run = async (main) => {
    showState('waiting', 'for the other ranks');
    try {
      const result = await runRemote((world) => (showState('running'), main(world)), session, TAB);
      if (!hasFailed) showState('finished');
      return result;
    } catch (error) {
      fail(error);
      throw error;
    }
  };
  showOutput();
  TAB.watch(fail);
  try {
    const { rank, size } = await session.welcome;
    document.title = element('rank').textContent = `rank ${rank} of ${size}`;
    showState('waiting', 'for the program to call run');
    await loadProgram();
  } catch (error) {
    fail(error);
  }
}
