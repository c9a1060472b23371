// One suite of real jobs, run on every transport. CASES=pattern picks some of them.
import { expect, test, vi } from 'vitest';
import { launch } from 'inuktitut';
import { Capture } from '../support/streams.js';

const NAMES = [
  'services',
  'ports',
  'pending',
  'sizes',
  'flow',
  'collectives',
  'groups',
  'windows',
  'termination',
  'threads',
  'thread-ends',
  'locks',
  'lock-limits',
];

const cases = [];
for (const group of NAMES) {
  // Each program declares its services in a library of its own, as it does when it runs.
  vi.resetModules();
  const table = (await import(`./programs/${group}.js`)).default;
  const chosen = table.filter(({ name }) =>
    RegExp(process.env.CASES ?? '').test(`${group}: ${name}`),
  );
  cases.push(...chosen.map((each) => ({ ...each, group })));
}

const setups = [
  { title: 'shm', transport: 'shm', takes: () => true },
  // A job of one rank has no transport to differ in.
  { title: 'tcp', transport: 'tcp', takes: ({ ranks }) => ranks > 1 },
  {
    title: 'shm with no single copy',
    transport: 'shm',
    env: { INUK_SINGLE_COPY: '0' },
    takes: ({ group, name }) => group === 'sizes' && !name.includes('GiB'),
  },
];

for (const setup of setups) {
  for (const { group, name, url, ranks, env, nodeArgs, fails, warns, skip } of cases.filter(
    setup.takes,
  )) {
    test.skipIf(skip)(`${setup.title}, ${group}: ${name}`, async ({ signal }) => {
      const stderr = new Capture();
      const job = launch(url, {
        ranks,
        args: [name],
        transport: setup.transport,
        env: { ...setup.env, ...env },
        nodeArgs,
        stderr,
        signal,
      });
      if (fails) await expect(job).rejects.toThrow(fails);
      else expect(await job).toEqual(Array(ranks).fill('finished'));
      expect(stderr.text).toMatch(warns ?? /^$/);
    });
  }
}
