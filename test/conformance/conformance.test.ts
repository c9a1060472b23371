// One suite of real jobs, run on every transport.
import { test } from 'vitest';
import { sampled } from '../support/sample.js';
import { cases, pass } from './table.js';

const between = cases.filter(({ ranks }) => ranks > 1);
const isOfThreads = ({ group }) => /thread|lock/.test(group);

const setups = [
  { title: 'shm', transport: 'shm', chosen: cases },
  // A job of one rank has no transport to differ in.
  {
    title: 'tcp',
    transport: 'tcp',
    chosen: [
      ...between.filter((each) => !isOfThreads(each)),
      ...sampled(between.filter(isOfThreads), 3),
    ],
  },
  {
    title: 'shm with no single copy',
    transport: 'shm',
    env: { INUK_SINGLE_COPY: '0' },
    chosen: cases.filter(({ group, name }) => group === 'sizes' && !name.includes('GiB')),
  },
  // It has a pool, locks and windows of its own.
  { title: 'ws', transport: 'ws', chosen: sampled(cases, 5) },
];

for (const { title, transport, env, chosen } of setups) {
  for (const each of chosen) {
    const native = { INUK_NATIVE: transport === 'ws' && !each.needsAddon ? '0' : '1' };
    test.skipIf(each.skip)(`${title}, ${each.group}: ${each.name}`, ({ signal }) =>
      pass(each, { transport, env: { ...env, ...native }, signal }),
    );
  }
}
