// Locks among the light threads of a program that is in no job.
import { setTimeout as sleep } from 'node:timers/promises';
import { Condition, firstOf, Mutex, Semaphore } from 'inuktitut';
import { expect, test } from 'vitest';
import { appFrom, start } from '../support/project.js';

test('a mutex and a condition work', async () => {
  const [mutex, condition] = [new Mutex(), new Condition()];
  const order = [];
  await Promise.all(
    [2, 1, 0].map(async (place) => {
      const guard = await mutex.lock();
      await condition.until(mutex, () => order.length === place);
      await sleep(1);
      order.push(place);
      condition.notifyAll();
      guard.release();
    }),
  );
  expect(order).toEqual([0, 1, 2]);
});

test('an acquire that succeeds at once is a whole Pending, however the last was used', async () => {
  const permits = new Semaphore(100);
  for (const use of [(pending) => pending.wait(), (pending) => pending.then()]) {
    await use(permits.acquire());
    const pending = permits.acquire();
    expect([pending instanceof Promise, pending.test(), pending.cancel()]).toEqual([
      true,
      true,
      false,
    ]);
    expect(await firstOf([pending])).toBe(0);
    expect(await pending.catch(() => 'failed').finally(() => {})).toBe(undefined);
  }
});

test('wait() times out, or says that nobody could end it', () => {
  expect(() => new Semaphore(0).acquire({ timeout: 5 }).wait()).toThrow('ERR_TIMEOUT');
  expect(() => new Semaphore(0).acquire().wait()).toThrow('ERR_WOULD_BLOCK');
});

test('a wait on a condition that is refused does not take the mutex again later', async () => {
  const [mutex, condition] = [new Mutex(), new Condition()];
  await mutex.lock();
  expect(() => condition.next(mutex).wait()).toThrow('ERR_WOULD_BLOCK');
  condition.notifyAll();
  await sleep(5);
  expect(mutex.tryLock()).toBe(true);
});

test('a pending acquire keeps the process alive, and no longer', async () => {
  const cwd = appFrom('locks/pending-acquire.js');
  expect(await start(cwd, 'node', ['app.js'])).toEqual({
    code: 0,
    stdout: 'granted\n',
    stderr: '',
  });
});
