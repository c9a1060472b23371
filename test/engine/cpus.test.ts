import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cpuQuotas, shareOf } from '../../src/engine/cpus.js';
import { folder } from '../support/project.js';

test.each([
  ['alone', [{ cpus: [0, 1, 2, 3] }], 4],
  ['three on three', Array(3).fill({ cpus: [0, 1, 2] }), 1],
  ['three on two', Array(3).fill({ cpus: [0, 1] }), 0],
  ['pinned apart', [{ cpus: [0] }, { cpus: [1] }], 1],
  ['pinned together', [{ cpus: [0] }, { cpus: [0] }], 0],
  ['under a quota', Array(2).fill({ cpus: [0, 1, 2, 3], quotas: [{ cgroup: 'a', cpus: 1.5 }] }), 0],
  [
    'under a quota each',
    ['a', 'b'].map((cgroup) => ({ cpus: [0, 1, 2, 3], quotas: [{ cgroup, cpus: 2 }] })),
    2,
  ],
  [
    'under a common parent',
    ['a', 'b'].map((cgroup) => ({
      cpus: [0, 1, 2, 3],
      quotas: [
        { cgroup, cpus: 2 },
        { cgroup: 'parent', cpus: 2 },
      ],
    })),
    1,
  ],
])("a rank's share of the CPUs: %s", (_, ranks, share) => {
  expect(shareOf(ranks[0], ranks)).toBe(share);
});

test.each([
  ['none', { self: '0::/a\n', 'fs/a/cpu.max': 'max 100000\n' }, []],
  [
    "a parent's",
    { self: '0::/a/b\n', 'fs/a/cpu.max': '150000 100000\n', 'fs/a/b/cpu.max': '400000 100000\n' },
    [4, 1.5],
  ],
  [
    'of version 1',
    {
      self: '5:memory:/x\n4:cpu,cpuacct:/x\n',
      'fs/cpu,cpuacct/cpu.cfs_quota_us': '50000\n',
      'fs/cpu,cpuacct/cpu.cfs_period_us': '100000\n',
    },
    [0.5],
  ],
])('a cgroup quota: %s', (_, files, quota) => {
  const path = folder(files);
  expect(cpuQuotas(join(path, 'self'), join(path, 'fs')).map(({ cpus }) => cpus)).toEqual(quota);
});
