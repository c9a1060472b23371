// The conformance cases, recorded and then replayed with pauses. Each passes both times.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { HAS_LIBFABRIC, RXM } from '../support/fabrics.js';
import { sampled } from '../support/sample.js';
import { folder, inuk } from '../support/project.js';
import { cases, pass } from './table.js';

/** The transports take turns. RECORD_OVER names one for all cases. */
function transportFor(index, ranks) {
  if (index % 6 === 5) return 'ws';
  return ranks > 1 ? ['shm', 'tcp', 'shm', 'ofi', 'shm'][index % 6] : 'shm';
}

for (const [index, each] of sampled(cases, 24).entries()) {
  const { group, name, ranks, env, fails, warns, skip } = each;
  const transport = process.env.RECORD_OVER ?? transportFor(index, ranks);
  const isSkipped = skip || (transport === 'ofi' && !HAS_LIBFABRIC);
  test.skipIf(isSkipped)(`${transport}, ${group}: ${name}`, async ({ signal }) => {
    const cwd = folder();
    await pass(each, { transport, env: RXM, signal, record: join(cwd, 'rec') });
    const { code, stderr } = await inuk(cwd, `replay rec --delays ${index}`, {
      env: { ...process.env, ...env },
    });
    expect(stderr).not.toContain('ERR_REPLAY_DIVERGED');
    expect(stderr).toMatch(fails ?? warns ?? /^$/);
    expect(code === 0).toBe(!fails);
  });
}
