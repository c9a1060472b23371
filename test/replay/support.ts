import { expect } from 'vitest';
import { inuk, project, sortedLines } from '../support/project.js';

/** A project whose app.js runs `body` as its main, with all of the library in scope. */
export function source(body, before = '') {
  return `import * as library from 'inuktitut';
import { setTimeout as sleep } from 'node:timers/promises';
const { run, service, external, firstOf, Mutex, AtomicCounter, CountDown } = library;
${before}
await run(async (world) => {
const { rank, size } = world;
const port = world.port('p');
${body}
});
`;
}

export function app(body, before, files) {
  return project({ 'app.js': source(body, before), ...files });
}

/** Records app.js in rec. The program gets `args`, and the other options are those of `spawn`. */
export function record(cwd, flags = '-n 2', { args = [], ...options } = {}) {
  const words = `run --record rec --tag-output ${flags} app.js`.split(' ');
  return inuk(cwd, [...words, ...args], options);
}

export function replay(cwd, flags = '', options) {
  return inuk(cwd, `replay rec --tag-output ${flags}`.trim(), options);
}

/** Each rank's lines, in their order. */
export function byRank({ stdout }) {
  const rankOf = (line) => Number(/\d+/.exec(line)[0]);
  return stdout
    .split('\n')
    .slice(0, -1)
    .toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** Checks that a replay with pauses does as the recorded run did, and gives that run's lines. */
export async function expectAlike(cwd, recorded, options) {
  expect([recorded.code, recorded.stderr]).toEqual([0, '']);
  const again = await replay(cwd, '--delays 1', options);
  expect([again.code, again.stderr, byRank(again)]).toEqual([0, '', byRank(recorded)]);
  return sortedLines(recorded.stdout);
}
