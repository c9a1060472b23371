// Makes a random racy program from a seed: for each rank some light threads, each a list of steps.
// Every wait has a timeout or a sure end, so no program can deadlock.

const ANYWHERE = [
  'post',
  'call',
  'send',
  'sendLarge',
  'recv',
  'probe',
  'test',
  'firstOf',
  'race',
  'abort',
  'sleep',
  'timer',
  'immediate',
  'yield',
  'poll',
  'file',
  'fileCallback',
  'stream',
  'socket',
  'channel',
  'hash',
  'child',
  'reduceAll',
  'lock',
  'lockBlocking',
  'tryLock',
  'read',
  'write',
  'permit',
  'count',
  'wait',
  'notify',
  'fetchAdd',
  'put',
  'get',
  'partLock',
];
const THREADS = ['spawn', 'spawn', 'spawn', 'spawnAway', 'spawnBriefly'];

export function generate(seed, ranks) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (state >>> 8) % bound;
  };
  // Each program dwells on a few kinds of step, so that those race often.
  const kinds = Array.from({ length: 6 + below(10) }, () => ANYWHERE[below(ANYWHERE.length)]);
  const steps = (depth) =>
    Array.from({ length: 3 + below(depth === 0 ? 12 : 8) }, () => {
      const spawns = depth < 2 && below(depth === 0 ? 8 : 24) === 0;
      const kind = spawns ? THREADS[below(THREADS.length)] : kinds[below(kinds.length)];
      return { kind, to: below(ranks), n: below(3), steps: spawns ? steps(depth + 1) : undefined };
    });
  return Array.from({ length: ranks }, () => Array.from({ length: 1 + below(3) }, () => steps(0)));
}
