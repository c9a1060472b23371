// What the random cases do not show: the choice of grid, the messages, the memory, and the errors.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planHalos } from '../../src/arrays/halo-plan.js';
import { Layout } from '../../src/arrays/layout.js';
import { readTrace } from '../../dist/trace/index.js';
import { appFrom, folder, inuk } from '../support/project.js';

const CASES = join(import.meta.dirname, 'programs/cases.js');
const QUIET = { code: 0, stdout: '', stderr: '' };

const runOn = (ranks, ...args) => inuk(folder(), ['run', '-n', String(ranks), CASES, ...args]);

test.each([
  [[1024, 1024], {}, 2, [2, 1]],
  [[1024, 1024], {}, 6, [3, 2]],
  [[1024, 1024], {}, 16, [4, 4]],
  [[100, 10_000], {}, 4, [1, 4]],
  [[2, 1000], {}, 7, [1, 7]],
  [[256, 256, 256], {}, 64, [4, 4, 4]],
  [[1024, 1024], { distribution: ['none', 'block'] }, 4, [1, 4]],
  [[1024, 1024], { grid: [3, 0] }, 7, [3, 2]],
])('%j with %j on %i ranks has the grid %j', (shape, options, ranks, grid) => {
  expect(Layout.of(shape, options, ranks).grid).toEqual(grid);
});

test('a halo that wraps around is sent once, and rows are sent from where they lie', () => {
  const sendsOf = (shape, options) =>
    planHalos(Layout.of(shape, { grid: [2, 1], ...options }, 2), 0).sends.map(
      ({ peer, selection }) => [peer, selection.count, selection.contiguousFrom],
    );
  // Rank 1 needs rank 0's two rows of 10, each in several places.
  expect(sendsOf([4, 10], { halo: 5, periodic: true, corners: true })).toEqual([
    [1, 20, undefined],
  ]);
  // The last of rank 0's four rows, in its memory of 6 × 12.
  expect(sendsOf([8, 10], { halo: 1 })).toEqual([[1, 10, 4 * 12 + 1]]);
});

test('an exchange, a copy and a gather each send one message to each peer', async () => {
  const cwd = folder();
  const words = ['run', '-n', '4', '--trace', 't.json', CASES, 'marked steps'];
  expect((await inuk(cwd, words)).code).toBe(0);
  const steps = [];
  let peers;
  for await (const { rank, type, name, peer } of readTrace(join(cwd, 't.json'))) {
    if (rank !== 0) continue;
    if (type === 'mark') peers = name === 'start' ? steps[steps.push([]) - 1] : undefined;
    // The steps of a barrier carry no elements.
    else if (type === 'send' && /array|schedule/.test(name)) peers?.push(peer.rank ?? peer);
  }
  expect(steps.map((each) => each.toSorted().join())).toEqual(['1,2,3', '1,2,3', '1,2,3']);
});

test(
  'a large transposition and a save go in pieces, with bounded buffers',
  { timeout: 300_000 },
  async () => {
    expect(await runOn(2, 'large transposition')).toEqual(QUIET);
  },
);

test('the interior can be computed during an exchange, on groups side by side', async () => {
  expect(await runOn(4, 'exchange on groups')).toEqual(QUIET);
});

test('calls that are started together take effect in order, and their results can be read at once', async () => {
  expect(await runOn(3, 'calls started together')).toEqual(QUIET);
});

test('integers wrap around as in NumPy, and a section may overlap its values', async () => {
  expect(await runOn(2, 'integers and overlaps')).toEqual(QUIET);
});

test('await using frees arrays, and does not hide an exception of one member', async () => {
  const cwd = appFrom('arrays/await-using.ts');
  expect((await inuk(cwd, 'run -n 2 app.ts')).stderr).toMatch(
    /^inuk: rank 1 failed:\nError: my own/,
  );
});

test('a product takes another kernel, and what that throws reaches every member', async () => {
  expect(await runOn(4, 'another kernel')).toEqual(QUIET);
});

test('members that disagree all get the error, and the group goes on', async () => {
  expect(await runOn(3, 'members that disagree')).toEqual(QUIET);
});

test.each(['the array of a reduce', 'the operator of a reduce', 'the other array of a dot'])(
  'so do members that differ in %s',
  async (call) => {
    expect(await runOn(3, 'reductions that differ', call)).toEqual(QUIET);
  },
);

test('mistakes are named', async () => {
  expect(await runOn(2, 'mistakes')).toEqual(QUIET);
});
