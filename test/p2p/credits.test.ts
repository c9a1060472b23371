// The credit ledger between a sender and a receiver, with no transport.
import { expect, test } from 'vitest';
import { Credits, POSTS, ReceiveAccount, SendAccount } from '../../src/p2p/credits.js';
import { addressOf, BODY, Frame, Memory, writeHeader } from '../../src/wire/frame.js';

const PORT = 77;

class Account extends SendAccount {
  heard = [];

  credited(amount, capacity) {
    this.heard.push([amount, capacity]);
  }
}

/** One ledger, whose credit comes straight back to it as if from rank 1. */
function ledger() {
  let take;
  const progress = { dispatcher: { on: (_, listener) => (take = listener) } };
  const activity = { caused: 0, happened: 0, cause: () => activity.caused++ };
  const send = (_to, kind, key, argument, value) => {
    const memory = new Memory(new ArrayBuffer(BODY + 8));
    writeHeader(memory, kind, key, argument, 0);
    memory.doubles[BODY / 8] = value;
    take(new Frame(memory, 0, BODY + 8, addressOf(1, 0), false));
  };
  const credits = new Credits(progress, { send }, activity);
  const open = (key, capacity) => [
    (credits.open(key)[1] = new Account(1)),
    new ReceiveAccount(key, addressOf(0, 0), capacity),
  ];
  return { credits, activity, open };
}

test('credit comes at doubling steps, up to a quarter of the capacity, and none is lost', () => {
  const { credits, open } = ledger();
  const [sending, receiving] = open(PORT, 256 << 10);
  for (let i = 0; i < 200; i++) {
    sending.outstanding += 1024;
    if ((receiving.owed += 1024) >= receiving.dueAt) credits.grantDue(receiving);
  }
  expect(sending.heard.map(([amount]) => amount >> 10)).toEqual([8, 16, 32, 64, 64]);
  expect([sending.outstanding, receiving.owed]).toEqual([16 << 10, 16 << 10]);
});

test('an advance is paid back by what is handled later', () => {
  const { credits, open } = ledger();
  const [sending, receiving] = open(POSTS, 1 << 20);
  sending.outstanding = 5000;
  receiving.owed = 1000;
  credits.grant(receiving, 3000);
  expect([sending.outstanding, receiving.owed]).toEqual([1000, -3000]);
  receiving.owed += 4000;
  credits.grant(receiving);
  expect([sending.outstanding, receiving.granted]).toEqual([0, 5000]);
});

test("credit goes to its own key alone, and tells the receiver's capacity", () => {
  const { credits, open } = ledger();
  const [[posts], [port, receiving]] = [open(POSTS, 1 << 20), open(PORT, 4096)];
  posts.outstanding = port.outstanding = 500;
  receiving.owed = 300;
  credits.grant(receiving);
  expect([posts.heard, port.heard]).toEqual([[], [[300, 4096]]]);
});

test('credit for an earlier thread, or for a closed port, does no harm', () => {
  const { credits, open } = ledger();
  const [sending, receiving] = open(PORT, 4096);
  sending.outstanding = 100;
  credits.grant(receiving, 900);
  credits.close(PORT);
  credits.grant(receiving, 900);
  expect([sending.outstanding, sending.heard]).toEqual([0, [[100, 4096]]]);
});

test('only credit for posts counts for quiescence', () => {
  const { credits, activity, open } = ledger();
  credits.grant(open(PORT, 4096)[1]);
  credits.grant(open(POSTS, 4096)[1]);
  expect(activity).toMatchObject({ caused: 1, happened: 1 });
});
