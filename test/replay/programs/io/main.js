// Rank 0 does the I/O while rank 1 keeps calling it, so that each completion races with messages.
// A line that starts with ~ may differ between runs. The others are the same in all.
import { inspect } from 'node:util';
import { run, service } from 'inuktitut';

let heard = 0;
let isOver = false;
const note = service('note', () => (heard++, isOver));
const textOf = (values) => inspect(values, { depth: 4, breakLength: Infinity, compact: true });

export function same(...values) {
  console.log(textOf(values));
  varying();
}

export function varying(...values) {
  console.log('~', heard, textOf(values));
}

export function codeOf(promise) {
  return promise.then(
    () => 'no error',
    (error) => error.code ?? error.name,
  );
}

export function thrownBy(action) {
  try {
    return action();
  } catch (error) {
    return [error.name, error.code];
  }
}

export function main(body) {
  return run(async (world) => {
    if (world.rank === 0) await body(world).finally(() => (isOver = true));
    else while (!(await world.call(0, note))) await new Promise((done) => setTimeout(done, 1));
  });
}
