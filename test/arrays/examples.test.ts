import { expect, test } from 'vitest';
import { inuk, ROOT } from '../support/project.js';
import { IS_THOROUGH } from '../support/sample.js';

// The verification values of the NAS Parallel Benchmarks 3.4, which allow errors of 1e-10 and 1e-8.
const PUBLISHED = [
  ['cg', 'S', 1, 8.5971775078648],
  ['cg', 'S', 5, 8.5971775078648],
  ['mg', 'S', 1, 0.5307707005734e-4],
  ['mg', 'S', 6, 0.5307707005734e-4],
  ['cg', 'W', 3, 10.362595087124],
  ['mg', 'W', 3, 0.6467329375339e-5],
  ['cg', 'A', 2, 17.130235054029],
  ['mg', 'A', 2, 0.2433365309069e-5],
];

test.each(PUBLISHED.filter(([, size]) => IS_THOROUGH || size === 'S'))(
  'NAS %s of class %s on %i ranks gives %d',
  async (name, size, ranks, value) => {
    const { code, stdout, stderr } = await inuk(
      ROOT,
      `run -n ${ranks} examples/nas-${name}.ts ${size}`,
    );
    expect([code, stderr]).toEqual([0, '']);
    expect(Math.abs(stdout.split('=')[1] / value - 1)).toBeLessThan(1e-10);
  },
);

test.each([
  // Ten transfers of 7 from each rank. Each rank asks for two totals at once.
  ['-n 3 examples/monitor.ts', /^210 moved; every total was 1000; up to [2-6] read at once\n$/],
  // 715 is 13 choose 4.
  [
    '-n 4 examples/variables.ts',
    /^the pipeline ends with 715\nthe levels are 20.00, 40.00, 60.00, 80.00\n$/,
  ],
  // In each round at least two of the three ranks lack the shared page.
  [
    '-n 3 examples/virtual-memory.ts',
    /^counters on one page: 100 100 100, after (2\d\d|300) faults\ncounters a page each: 100 100 100, after 3 faults\n$/,
  ],
  // The plate starts with 86.4 units, gains 200 before each frame, and keeps 0.9998 in each of a frame's 40
  // steps.
  ['-n 3 examples/heat.ts 3', /the plate holds 675 units/],
])('the example %s', async (words, output) => {
  expect(await inuk(ROOT, `run ${words}`)).toEqual({
    code: 0,
    stdout: expect.stringMatching(output),
    stderr: '',
  });
});
