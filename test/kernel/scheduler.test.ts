// The seam that recording and replay rest on: the scheduler alone decides the order of turns.
import { expect, test } from 'vitest';
import { Pump } from '../../dist/kernel/pump.js';
import { currentMembership } from '../../dist/launch/membership.js';
import { Callee } from '../../dist/messaging/callee.js';
import { createMessaging } from '../../dist/messaging/messaging.js';
import { declare } from '../../dist/messaging/service.js';
import { connect } from '../../dist/transport/bootstrap.js';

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
  const pump = new Pump(connection.transport, scheduler, (error) =>
    expect.unreachable(String(error)),
  );
  const messaging = createMessaging(pump, 0, 1, 0);
  const { caller } = messaging;
  new Callee(messaging, () => ({})).listen();
  const seen = [];
  const note = declare('note', (value) => seen.push(value));
  const take = (cause) => {
    [chosen] = offered.splice(
      offered.findIndex((turn) => turn.cause === cause),
      1,
    );
    pump.poll();
  };

  const posts = [caller.post(0, note, 'first'), caller.post(0, note, 'second')];
  const finished = () => posts.map((post) => post.test());
  expect([finished(), seen]).toEqual([[false, false], []]);
  expect(offered.map(({ cause }) => cause)).toEqual([-1, -2, 0]);
  take(-2);
  expect([finished(), seen]).toEqual([[false, true], []]);
  take(0);
  expect(seen).toEqual(['first']);
  take(0);
  expect(seen).toEqual(['first', 'second']);

  pump.stop(new Error('over'));
  connection.close();
});
