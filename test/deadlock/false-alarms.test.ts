// Long waits that are no deadlock, as the answers of two ranks describe them.
import { expect, test } from 'vitest';
import { LongWaits } from '../../src/deadlock/long-waits.js';
import { addressOf } from '../../src/wire/frame.js';

const idle = (rank, more) => ({
  address: addressOf(rank, 0),
  state: 'awaiting',
  reasons: [],
  mayWake: false,
  ...more,
});
const waiting = (rank, more) =>
  idle(rank, {
    reasons: [{ text: 'waits', on: addressOf(1 - rank, 0), count: 1, isLong: true }],
    ...more,
  });
const returned = (rank, more) => idle(rank, { hasReturned: true, ...more });

/** Each round has what the ranks answer when they are asked. The last is repeated. */
function warningsAfter(...rounds) {
  const warnings = [];
  const ask = (answer) => {
    const round = rounds.length > 1 ? rounds.shift() : rounds[0];
    answer(new Map(round.map((each, rank) => [rank, [each]])));
  };
  new LongWaits(ask, (text) => warnings.push(text)).look();
  return warnings.length;
}

test('a wait that is still there when the ranks are asked again is warned of', () => {
  expect(warningsAfter([waiting(0), returned(1)])).toBe(1);
  expect(warningsAfter([waiting(0), waiting(1)])).toBe(1);
});

test('a wait that its peer ended before it answered is not', () => {
  expect(warningsAfter([waiting(0), returned(1)], [returned(0), returned(1)])).toBe(0);
});

test('nor is a wait for a rank that is receiving a large message', () => {
  expect(warningsAfter([waiting(0), waiting(1, { isReceiving: true })])).toBe(0);
  expect(warningsAfter([waiting(0), returned(1, { isReceiving: true })])).toBe(0);
});
