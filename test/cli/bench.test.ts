import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fitHockney, fitOverlap } from '../../src/bench/fit.js';
import { DESCRIPTIONS, ONLY_BY_NAME } from '../../src/bench/names.js';
import { cellsOf } from '../../src/bench/table.js';
import { folder, INUK, inuk, start } from '../support/project.js';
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

// Each verifies its own payloads.
test('every benchmark gives figures, as JSON and as a page', { timeout: 400_000 }, async () => {
  const cwd = folder();
  const { code, stdout, stderr } = await inuk(cwd, 'bench --transport shm --json --html out.html');
  expect([code, stderr]).toEqual([0, '']);
  const { figures } = JSON.parse(stdout);
  const names = Object.keys(DESCRIPTIONS).filter((name) => !ONLY_BY_NAME.includes(name));
  expect([...new Set(figures.map(({ benchmark }) => benchmark))]).toEqual(names);
  expect(figures.filter(({ us, value }) => !(us > 0) && !Number.isFinite(value))).toEqual([]);
  expect(figures.map(({ style }) => style)).toEqual(
    expect.arrayContaining(['pthreads', 'piscina', 'n½']),
  );
  const page = readFileSync(join(cwd, 'out.html'), 'utf8');
  expect(page.match(/<h2>/g)).toHaveLength(names.length);
  expect(page).toContain('<polyline');
  expect(page).not.toMatch(/NaN|undefined|src=|href=/);
});

test.skipIf(!has('mpiexec.mpich'))('under another launcher one task prints the table', async () => {
  const words = ['-iface', 'lo', '-n', '3', 'node', INUK, 'bench', 'fanout', '--transport', 'tcp'];
  const { code, stdout, stderr } = await start('.', 'mpiexec.mpich', words);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /^fanout, 3 ranks over tcp.*\n  fanout +number +8 B .* µs .*\n  fanout .* MB\/s\n$/,
  );
});

test('a page that cannot be written is refused before the run', async () => {
  const { code, stdout, stderr } = await inuk('.', 'bench --html /nowhere/out.html');
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining('cannot write /nowhere')]);
});
