// Distributed arrays against a sequential one: see programs/properties.js.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, inuk } from '../support/project.js';
import { IS_THOROUGH, WHOLE } from '../support/sample.js';

const PROGRAM = join(import.meta.dirname, 'programs/properties.js');
const CASES = WHOLE ? 4000 : IS_THOROUGH ? 240 : 40;
const held = (count) => ({ code: 0, stdout: `${count} cases hold\n`, stderr: '' });

test.each([
  [1, 'shm'],
  [2, 'shm'],
  [3, 'tcp'],
  [4, 'shm'],
  [5, 'shm'],
  [6, 'shm'],
  [4, 'ws'],
])('random cases hold on %i ranks over %s', async (ranks, transport) => {
  const count = transport === 'shm' ? CASES : CASES / 5;
  const words = ['run', '-n', ranks, '--transport', transport, PROGRAM, 10_000 * ranks, count];
  expect(await inuk(folder(), words.map(String))).toEqual(held(count));
});

test.each(['shm', 'tcp'])('they are recorded over %s, and replay', async (transport) => {
  const cwd = folder();
  const words = ['run', '-n', '3', '--transport', transport, '--record', 'rec', PROGRAM, '1', '32'];
  expect(await inuk(cwd, words)).toEqual(held(32));
  expect(await inuk(cwd, 'replay rec --delays 1')).toEqual(held(32));
});
