// The seam that recording and replay rest on: the scheduler alone decides the order of turns.
import { expect, test } from 'vitest';
import { Operation } from '../../src/core/request.js';
import { ProgressEngine } from '../../src/core/progress.js';
import { currentMembership } from '../../src/launch/membership.js';
import { Callee } from '../../src/p2p/callee.js';
import { createMessaging } from '../../src/p2p/messaging.js';
import { declare } from '../../src/p2p/service.js';
import { connect } from '../../src/engine/bootstrap.js';

test('nothing that the application can see happens until the scheduler says so', async () => {
  const offered = [];
  let chosen;
  const scheduler = {
    takes: () => false,
    offer: (turn) => offered.push(turn),
    next: () => [chosen, (chosen = undefined)][0],
    answer: () => false,
  };
  const connection = await connect(currentMembership());
  const progress = new ProgressEngine(connection.attachment.transport, scheduler, (error) =>
    expect.unreachable(String(error)),
  );
  const messaging = createMessaging(progress, 0, 1, 0);
  const { caller } = messaging;
  new Callee(messaging, () => ({})).listen();
  const seen = [];
  const note = declare('note', (value) => seen.push(value));
  const take = (cause) => {
    [chosen] = offered.splice(
      offered.findIndex((turn) => turn.cause === cause),
      1,
    );
    progress.poll();
  };

  for (const value of ['first', 'second']) void caller.post(0, note, value);
  const operations = [new Operation(progress), new Operation(progress)];
  operations.forEach(({ status }, index) => (status.ordinal = index + 1));
  for (const each of operations) progress.complete(each, undefined);
  const finished = () => operations.map((each) => each.test());
  expect([finished(), seen]).toEqual([[false, false], []]);
  expect(offered.map(({ cause }) => cause)).toEqual([-2, -3, 0]);
  take(-3);
  expect([finished(), seen]).toEqual([[false, true], []]);
  take(0);
  expect(seen).toEqual(['first']);
  take(0);
  expect(seen).toEqual(['first', 'second']);

  progress.stop(new Error('over'));
  connection.close();
});
