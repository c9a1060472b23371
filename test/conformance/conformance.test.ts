// One suite of real jobs, run on every transport. CASES=pattern picks some of them.
import { describe, expect, test, vi } from 'vitest';
import { launch } from 'inuktitut';
import { Capture } from '../support/streams.js';

const programs = {};
for (const name of [
  'services',
  'ports',
  'pending',
  'sizes',
  'flow',
  'collectives',
  'termination',
]) {
  // Each program declares its services in a library of its own, as it does when it runs.
  vi.resetModules();
  const all = (await import(`./programs/${name}.js`)).default;
  const chosen = all.filter((each) => RegExp(process.env.CASES ?? '').test(each.name));
  if (chosen.length > 0) programs[name] = chosen;
}

const setups = [
  { title: 'shm', transport: 'shm', env: {}, programs },
  { title: 'tcp', transport: 'tcp', env: {}, programs },
  {
    title: 'shm with no single copy',
    transport: 'shm',
    env: { INUK_SINGLE_COPY: '0' },
    programs: programs.sizes ? { sizes: programs.sizes } : {},
  },
];

describe.each(setups.filter((setup) => Object.keys(setup.programs).length > 0))(
  '$title',
  (setup) => {
    for (const [group, table] of Object.entries(setup.programs)) {
      describe(group, () => {
        for (const { name, url, ranks, env, nodeArgs, fails, warns, skip } of table) {
          test.skipIf(skip)(name, async ({ signal }) => {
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
      });
    }
  },
);
