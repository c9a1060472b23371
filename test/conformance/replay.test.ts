// The same cases, recorded and then replayed with pauses. Each passes both times.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sampled } from '../support/sample.js';
import { folder, inuk } from '../support/project.js';
import { cases, pass } from './table.js';

for (const [index, each] of sampled(cases, 24).entries()) {
  const { group, name, ranks, env, fails, warns, skip } = each;
  const transport = index % 6 === 5 ? 'ws' : ranks > 1 && index % 2 === 1 ? 'tcp' : 'shm';
  test.skipIf(skip)(`${transport}, ${group}: ${name}`, async ({ signal }) => {
    const cwd = folder();
    await pass(each, { transport, signal, record: join(cwd, 'rec') });
    const { code, stderr } = await inuk(cwd, `replay rec --delays ${index}`, {
      env: { ...process.env, ...env },
    });
    expect(stderr).not.toContain('ERR_REPLAY_DIVERGED');
    expect(stderr).toMatch(fails ?? warns ?? /^$/);
    expect(code === 0).toBe(!fails);
  });
}
