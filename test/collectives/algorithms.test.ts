import { expect, test } from 'vitest';
import { allreduce, barrier } from '../../src/collectives/algorithms.js';

/** Runs every rank in this process. A message's `heard` is all that its sender had heard of. */
function simulate(size, algorithm) {
  const ranks = Array.from({ length: size }, (_, rank) => ({
    inbox: [],
    heard: new Set([rank]),
    sent: 0,
  }));
  for (const [rank, state] of ranks.entries()) {
    const send = (to, value) => {
      state.sent++;
      ranks[to].inbox.push({ from: rank, value, heard: [...state.heard] });
    };
    state.steps = algorithm({ rank, size, send });
    state.now = state.steps.next();
  }
  for (let moved = true; moved;) {
    moved = false;
    for (const state of ranks.filter(({ now }) => !now.done)) {
      const index = state.inbox.findIndex(({ from }) => from === state.now.value);
      if (index < 0) continue;
      const [{ value, heard }] = state.inbox.splice(index, 1);
      for (const rank of heard) state.heard.add(rank);
      state.now = state.steps.next(value);
      moved = true;
    }
  }
  expect(ranks.every(({ now, inbox }) => now.done && inbox.length === 0)).toBe(true);
  return ranks;
}

const SIZES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 31, 100];

test.each(SIZES)('a barrier of %i ends on each rank only after word from all', (size) => {
  for (const { heard, sent } of simulate(size, barrier)) {
    expect([heard.size, sent]).toEqual([size, Math.ceil(Math.log2(size))]);
  }
});

test.each(SIZES)(
  'allreduce on %i ranks combines in rank order, grouped alike everywhere',
  (size) => {
    const ranks = simulate(size, (link) =>
      allreduce(link, link.rank, (left, right) => [left, right]),
    );
    expect([ranks[0].now.value].flat(Infinity)).toEqual([...ranks.keys()]);
    for (const { now } of ranks) expect(now.value).toEqual(ranks[0].now.value);
  },
);
