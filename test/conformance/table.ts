// Every case of the conformance programs. CASES=pattern picks some of them.
import { expect, vi } from 'vitest';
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
  'limits',
  'options',
  'short-path',
  'collective-memory',
  'map',
  'values',
];

export const cases = [];
for (const group of NAMES) {
  // Each program declares its services in a library of its own, as it does when it runs.
  vi.resetModules();
  const table = (await import(`./programs/${group}.js`)).default;
  const chosen = table.filter(({ name }) =>
    RegExp(process.env.CASES ?? '').test(`${group}: ${name}`),
  );
  cases.push(...chosen.map((each) => ({ ...each, group })));
}

/** Runs a case as a job, and checks that it ends as it should. */
export async function pass({ name, url, ranks, env, nodeArgs, fails, warns }, options) {
  const stderr = new Capture();
  const job = launch(url, {
    ranks,
    args: [name],
    nodeArgs,
    stderr,
    ...options,
    env: { ...options.env, ...env },
  });
  if (fails) await expect(job).rejects.toThrow(fails);
  else expect(await job).toEqual(Array(ranks).fill('finished'));
  expect(stderr.text).toMatch(warns ?? /^$/);
}
