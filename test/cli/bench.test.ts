import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fitHockney, fitOverlap } from '../../src/bench/fit.js';
import { busyShare, cpuTimesIn } from '../../src/bench/load.js';
import { DESCRIPTIONS, KERNEL_NAMES, ONLY_BY_NAME } from '../../src/bench/names.js';
import { cellsOf } from '../../src/bench/table.js';
import { folder, INUK, inuk, start } from '../support/project.js';
import { IS_THOROUGH } from '../support/sample.js';
import { has } from '../support/system.js';

test("Hockney's model is found again in its own times", () => {
  const { t0, rate, half } = fitHockney([8, 1e3, 1e5, 4e6].map((n) => [n, 0.5 + n / 20_000]));
  expect([t0, rate / 1000, half / 1000].map((value) => value.toFixed(6))).toEqual([
    '0.500000',
    '20.000000',
    '10.000000',
  ]);
});

test('a plateau of 121.66 and the line 0.91 x + 35.67 overlap by 77.7%', () => {
  const points = [0, 30, 60, 90, 120, 200, 400].map((x) => [x, Math.max(121.66, 0.91 * x + 35.67)]);
  const { c, a, b, pivot, ratio } = fitOverlap(points);
  expect([c, a, b, pivot].map((value) => value.toFixed(2))).toEqual([
    '121.66',
    '0.91',
    '35.67',
    '94.49',
  ]);
  expect((100 * ratio).toFixed(1)).toBe('77.7');
});

test('a sweep whose first point was disturbed still gives a line', () => {
  const points = [0, 20, 80, 300, 600, 800].map((x) => [x, x ? Math.max(100, x + 20) : 900]);
  const fit = fitOverlap(points);
  expect([fit.a, fit.b].map((value) => value.toFixed(2))).toEqual(['1.00', '20.00']);
  expect(Object.values(fit).every(Number.isFinite)).toBe(true);
});

test('a figure that no model fits has an empty cell', () => {
  const sent = JSON.stringify({ test: 'hockney', style: 'r∞', value: 1 / 0, unit: 'MB/s' });
  expect(cellsOf(JSON.parse(sent))).toEqual(['hockney', 'r∞', '', '', '', '']);
});

const AT_LENGTH = { timeout: 400_000 };
/** The cost of recording and the arrays take many jobs each, and so are left to CI. */
const NAMES = Object.keys(DESCRIPTIONS).filter(
  (name) => !ONLY_BY_NAME.includes(name) && (IS_THOROUGH || !['replay', 'arrays'].includes(name)),
);
let wholeRun;

/** Each benchmark verifies its own payloads, and a twin's answer must be ours. */
function runEveryBenchmark() {
  return (wholeRun ??= (async () => {
    const cwd = folder();
    // Where the CPUs are shared, Open MPI's ranks would otherwise spin through their turns.
    const env = { ...process.env, OMPI_MCA_mpi_yield_when_idle: '1' };
    const chosen = IS_THOROUGH ? '' : ` ${NAMES.join(' ')}`;
    const words = `bench${chosen} --transport shm --rounds 1 --json --html out.html`;
    const { code, stdout, stderr } = await inuk(cwd, words, { env });
    expect([code, stderr]).toEqual([0, '']);
    return { ...JSON.parse(stdout), page: readFileSync(join(cwd, 'out.html'), 'utf8') };
  })());
}

test('every benchmark gives figures, as JSON and as a page', AT_LENGTH, async () => {
  const { figures, page } = await runEveryBenchmark();
  expect([...new Set(figures.map(({ benchmark }) => benchmark))]).toEqual(NAMES);
  expect(figures.filter(({ us, value }) => !(us > 0) && !Number.isFinite(value))).toEqual([]);
  expect(figures.map(({ style }) => style)).toEqual(
    expect.arrayContaining(['pthreads', 'piscina', 'n½']),
  );
  expect(figures.find(({ test: name }) => name === 'barrier').series).toHaveLength(9);
  expect(page.match(/<h2>/g)).toHaveLength(NAMES.length);
  expect(page).toContain('<polyline');
  expect(page).not.toMatch(/NaN|undefined|src=|href=/);
});

test.skipIf(!has('mpiexec.mpich'))('under another launcher one task prints the table', async () => {
  const words = ['-iface', 'lo', '-n', '3', 'node', INUK, 'bench', 'fanout', '--transport', 'tcp'];
  const { code, stdout, stderr } = await start('.', 'mpiexec.mpich', words);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /^fanout, 3 ranks over tcp, warm.*\n  test +style +size +median +spread +note\n  fanout +number +8 B .* µs .*\n  fanout .* MB\/s\n$/,
  );
});

const hasTwins = has('mpicc.openmpi') && existsSync('/usr/lib/python3/dist-packages/mpi4py');

test.skipIf(!hasTwins)('each kernel is compared with its twins', AT_LENGTH, async () => {
  const { figures } = await runEveryBenchmark();
  const ours = figures.filter((each) => each.benchmark === 'kernels' && each.style === 'inuktitut');
  expect(ours.map(({ test: name, note }) => [name, note.replaceAll(/[\d.,]+×/g, 'N')])).toEqual(
    KERNEL_NAMES.map((name) => [name, name === 'wavefront' ? 'N C' : 'N C, N mpi4py']),
  );
});

test('a machine is busy when others use the CPUs that this process may use', () => {
  const times = (used, own) =>
    cpuTimesIn(
      `cpu  9 9 9 9\ncpu0 ${used} 0 0 ${1000 - used} 0 0 0 0 0 0\ncpu1 0 0 0 900 0 0 0 100 0 0\n` +
        'cpu2 1000 0 0 0 0 0 0 0 0 0',
      `7 (a) b) S 1 1 1 0 -1 0 0 0 0 0 ${own / 2} 0 0 ${own / 2} 20`,
      'Cpus_allowed_list:\t0-1,5',
    );
  const start = { all: 0, used: 0, own: 0 };
  // Among 2,000 ticks, 100 were stolen and 400 were neither idle nor ours.
  expect(busyShare(start, times(1000, 600))).toBe(0.25);
  expect(busyShare(start, times(600, 600))).toBeUndefined();
});

test('a page that cannot be written is refused before the run', async () => {
  const { code, stdout, stderr } = await inuk('.', 'bench --html /nowhere/out.html');
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining('cannot write /nowhere')]);
});
