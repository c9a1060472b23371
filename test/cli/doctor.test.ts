import { expect, test } from 'vitest';
import { inuk } from '../support/project.js';

test('doctor tries every transport', async () => {
  const { code, stdout, stderr } = await inuk('.', 'doctor --json');
  const states = Object.fromEntries(JSON.parse(stdout).map(({ name, state }) => [name, state]));
  expect([code, stderr]).toEqual([0, '']);
  expect(states).toMatchObject({ addon: 'ok', shm: 'ok', tcp: 'ok', ws: 'ok', CPUs: 'ok' });
});

test('it says what to do about a missing addon or launcher', async () => {
  const env = { ...process.env, INUK_ADDON: '/nowhere.node', PATH: '' };
  const { code, stdout } = await inuk('.', 'doctor', { env });
  expect(code).toBe(0);
  expect(stdout).toMatch(/^addon +missing .*nowhere.*inuk doctor --build/m);
  expect(stdout).toMatch(/^ws +ok/m);
  expect(stdout).toMatch(/^srun +missing .*slurm-client/m);
});
