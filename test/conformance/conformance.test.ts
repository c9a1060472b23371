// One suite of real jobs, run on every transport.
import { test } from 'vitest';
import { cases, pass } from './table.js';

const setups = [
  { title: 'shm', transport: 'shm', takes: () => true },
  // A job of one rank has no transport to differ in.
  { title: 'tcp', transport: 'tcp', takes: ({ ranks }) => ranks > 1 },
  { title: 'ws', transport: 'ws', env: { INUK_NATIVE: '0' }, takes: () => true },
  {
    title: 'shm with no single copy',
    transport: 'shm',
    env: { INUK_SINGLE_COPY: '0' },
    takes: ({ group, name }) => group === 'sizes' && !name.includes('GiB'),
  },
];

for (const { title, transport, env, takes } of setups) {
  for (const each of cases.filter(takes)) {
    test.skipIf(each.skip)(`${title}, ${each.group}: ${each.name}`, ({ signal }) =>
      pass(each, { transport, env, signal }),
    );
  }
}
