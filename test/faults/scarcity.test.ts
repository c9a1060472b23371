import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../dist/index.js';
import { app, INUK, start } from '../support/project.js';
import { WHOLE } from '../support/sample.js';
import { Capture } from '../support/streams.js';

const TRAFFIC = join(import.meta.dirname, 'traffic.js');
const TRANSPORTS = ['shm', 'tcp', 'ws'];

const limited = (cwd, limit, args) =>
  start(cwd, 'sh', ['-c', `ulimit ${limit} && exec "$@"`, 'sh', process.execPath, INUK, ...args]);

test.each(TRANSPORTS)(
  'a soak over %s loses, repeats and reorders nothing, in flat memory',
  { timeout: 900_000 },
  async (transport) => {
    const options = {
      ranks: 3,
      transport,
      args: [WHOLE ? '20000' : '400'],
      nodeArgs: ['--expose-gc'],
      stdout: new Capture(),
    };
    for (const [, half, , end] of await launch(TRAFFIC, options))
      expect(end - half).toBeLessThan(WHOLE ? 50 : 100);
  },
);

test.each(
  TRANSPORTS.flatMap((transport) => [
    [transport, 30],
    [transport, 38],
  ]),
)('over %s, with only %i descriptors, a job says so', async (transport, most) => {
  const { code, stderr } = await limited('.', `-n ${most}`, [
    'run',
    '-n',
    '3',
    '--transport',
    transport,
    TRAFFIC,
    '5',
  ]);
  if (code !== 0) expect(stderr).toMatch(/EMFILE|too many open files/i);
  else expect(stderr).toBe('');
});

test(
  'launch, time after time, leaves no descriptor or listener',
  { timeout: 600_000 },
  async () => {
    const program = join(app('return world.allreduce(1, "sum");'), 'app.js');
    const held = () => [
      readdirSync('/proc/self/fd').length,
      process.eventNames().map((name) => process.listenerCount(name)),
    ];
    const once = async (count) =>
      expect(await launch(program, { ranks: 2, transport: TRANSPORTS[count % 3] })).toEqual([2, 2]);
    await once(0);
    const before = held();
    for (let count = WHOLE ? 100 : 6; count > 0; count--) await once(count);
    await expect.poll(held).toEqual(before);
  },
);
