// Backpressure through handlers that pass posts on.
import { expect, test } from 'vitest';
import { appFrom, inuk } from '../support/project.js';

// Without backpressure a relay would be refused at this backlog, which is a tenth of what is sent.
const env = { ...process.env, INUK_MAX_BACKLOG: String(24 << 20) };
const POSTS = 8000;

test.each(['shm', 'tcp'])(
  'over %s a slow end holds back the start of a pipeline, which replays',
  async (transport) => {
    const cwd = appFrom('p2p/relay-pipeline.js');
    const expected = { code: 0, stdout: `${POSTS}\n`, stderr: '' };
    expect(
      await inuk(cwd, `run -n 4 --transport ${transport} --record rec app.js ${POSTS}`, { env }),
    ).toEqual(expected);
    expect(await inuk(cwd, 'replay rec')).toEqual(expected);
  },
);

test('so does an end that is stuck, behind handlers that await their posts', async () => {
  const cwd = appFrom('p2p/relay-stuck-end.js');
  expect(await inuk(cwd, 'run -n 3 app.js', { env })).toEqual({
    code: 0,
    stdout: '3000\n',
    stderr: '',
  });
});

test('a ring in which every rank both starts posts and passes them on does not stall', async () => {
  const cwd = appFrom('p2p/relay-ring.js');
  expect(await inuk(cwd, 'run -n 3 app.js')).toEqual({
    code: 0,
    stdout: '1500\n'.repeat(3),
    stderr: '',
  });
});
