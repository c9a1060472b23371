// Rank 0 blocks until rank 1 has come through the wait that the argument names. A test imports this
// file for the names.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { run } from 'inuktitut';
import { slow } from './services.js';

export const WAITS = {
  computes() {
    for (const end = Date.now() + 2500; Date.now() < end;);
  },
  sleeps: () => sleep(2500),
  'sleeps on a thread': (world) => world.spawn(1, slow, 2500),
  'has a timeout'(world) {
    try {
      world.port('q').recv({ timeout: 2500 }).wait();
    } catch {}
  },
  'has a signal': (world) =>
    world
      .port('q')
      .recv({ signal: AbortSignal.timeout(2500) })
      .catch(() => {}),
  'races a deadline': (world) =>
    Promise.race([
      world.port('q').recv(),
      new Promise((done) => (AbortSignal.timeout(3500).onabort = done)),
    ]),
  'has an unreferenced timer': () => new Promise((done) => setTimeout(done, 3500).unref()),
  'has an unreferenced timer on a thread': (world) => world.spawn(1, slow, -3500),
  async 'has an unreferenced child'() {
    const child = spawn('sleep', ['3.5'], { stdio: 'ignore' });
    child.unref();
    await once(child, 'exit');
  },
  'waits on memory': () =>
    Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3500).value,
  async listens() {
    const server = createServer().listen(0, '127.0.0.1');
    setTimeout(() => connect(server.address().port, '127.0.0.1').end(), 2500).unref();
    await new Promise((resolve) => server.on('connection', resolve));
    server.close();
  },
};

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const name = process.argv[2];
  await run(async (world) => {
    if (world.rank === 1) {
      await WAITS[name](world);
      await world.port('p').send(0, 1);
    } else {
      // The service on a thread sends a message of its own.
      const messages = name.endsWith('on a thread') ? 2 : 1;
      for (let i = 0; i < messages; i++) world.port('p').recv().wait();
    }
  });
}
