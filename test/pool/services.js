import { threadId } from 'node:worker_threads';
import { registerClass, service } from 'inuktitut';

export class Point {
  x = 1;
  norm() {
    return this.x;
  }
}
export class Secret {
  #text;
  constructor(text) {
    this.#text = text;
  }
  reveal() {
    return this.#text;
  }
}
export class Denied extends Error {}
registerClass(Point);
registerClass(Denied);
registerClass(Secret, { encode: (secret) => secret.reveal(), decode: (text) => new Secret(text) });

export const square = service('square', (n) => n * n);
export const echo = service('echo', (value) => value);
export const who = service('who', async (ms) => {
  await new Promise((resolve) => setTimeout(resolve, ms));
  return `${process.pid}.${threadId}`;
});
export const deny = service('deny', () => {
  throw new Denied('no');
});
export const spin = service('spin', () => {
  for (;;);
});
export const hog = service('hog', () => {
  for (const all = []; ;) all.push(Array(100_000).fill(all));
});
export const exit = service('exit', () => process.exit(7));
export const abort = service('abort', (_, { world }) => world.abort(5));
export const stray = service('stray', () => new Promise(() => setTimeout(() => null.field)));
export const die = service('die', () => process.kill(process.pid, 'SIGKILL'));
export const nested = service('nested', async (n, { world }) => {
  await new Promise((resolve) => setTimeout(resolve, 5));
  return world.spawn(world.rank, square, n);
});
export const count = service('count', ({ counter, shared }) => (shared[0]++, counter.add(1)));
export const settings = service('settings', () => [process.env.FLAVOUR, process.argv.slice(2)]);
