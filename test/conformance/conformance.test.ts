// One suite of real jobs, run on every transport.
import { test } from 'vitest';
import { sampled } from '../support/sample.js';
import { cases, pass } from './table.js';

const between = cases.filter(({ ranks }) => ranks > 1);
const isOfBytes = ({ group, name }) => group === 'sizes' && !name.includes('GiB');

const setups = [
  { title: 'shm', transport: 'shm', chosen: sampled(cases, 5) },
  // A job of one rank has no transport to differ in.
  {
    title: 'tcp',
    transport: 'tcp',
    chosen: [
      ...sampled(between.filter(isOfBytes), 1),
      ...sampled(
        between.filter((each) => !isOfBytes(each)),
        7,
      ),
    ],
  },
  {
    title: 'shm with no single copy',
    transport: 'shm',
    env: { INUK_SINGLE_COPY: '0' },
    chosen: sampled(cases.filter(isOfBytes), 1),
  },
  // The transport ws has a pool, locks and windows of its own.
  { title: 'ws', transport: 'ws', chosen: sampled(cases, 13) },
];

for (const { title, transport, env, chosen } of setups) {
  for (const each of chosen) {
    const native = { INUK_NATIVE: transport === 'ws' && !each.needsAddon ? '0' : '1' };
    test.skipIf(each.skip)(`${title}, ${each.group}: ${each.name}`, ({ signal }) =>
      pass(each, { transport, env: { ...env, ...native }, signal }),
    );
  }
}
