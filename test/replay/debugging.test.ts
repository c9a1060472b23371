import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { appFrom, inuk, project } from '../support/project.js';
import { app, byRank, record, replay } from './support.js';

const RING = `import { run } from 'inuktitut';
interface Token {
  hops: number;
}
await run(async (world) => {
  const port = world.port<Token>('ring');
  const next: number = (world.rank + 1) % world.size;
  if (world.rank === 0) await port.send(next, { hops: 0 });
  for (let lap = 0; lap < 20; lap++) {
    const { value } = await port.recv({ timeout: 1500 });
    const hops: number = value.hops + 1;
    if (hops < 60) await port.send(next, { hops });
    if (lap % 5 === 4) console.log(hops);
  }
});
`;

async function ring() {
  const cwd = project({ 'app.ts': RING });
  const recorded = await inuk(cwd, 'run -n 3 --record rec --tag-output app.ts');
  expect(recorded.code).toBe(0);
  return [cwd, recorded];
}

/** Attaches to a replay as a debugger does, and lets it go from its first line. */
async function attach(job) {
  let text = '';
  while (!/ws:\S+\n/.test(text)) text += await once(job.child.stderr, 'data');
  const socket = new WebSocket(/ws:\S+/.exec(text)[0]);
  onTestFinished(() => socket.close());
  const messages = [];
  socket.on('message', (data) => messages.push(JSON.parse(data)));
  await once(socket, 'open');
  const take = async (isWanted) => {
    while (!messages.some(isWanted)) await once(socket, 'message');
    return messages.splice(messages.findIndex(isWanted), 1)[0];
  };
  let calls = 0;
  const call = async (method, params) => {
    const id = ++calls;
    socket.send(JSON.stringify({ id, method, params }));
    return (await take((message) => message.id === id)).result;
  };
  const event = async (method, isWanted = () => true) =>
    (await take((message) => message.method === method && isWanted(message.params))).params;
  await call('Debugger.enable');
  await call('Runtime.runIfWaitingForDebugger');
  await event('Debugger.paused');
  return { call, event, socket };
}

test('a breakpoint in the TypeScript source holds its rank, and the others wait', async () => {
  const [cwd, recorded] = await ring();
  const job = replay(cwd, '--inspect 1 --inspect-port 0');
  const { call, event, socket } = await attach(job);
  const script = await event('Debugger.scriptParsed', ({ url }) => url.endsWith('/app.ts'));
  const payload = JSON.parse(Buffer.from(script.sourceMapURL.split(',')[1], 'base64'));
  expect(payload.sourcesContent).toEqual([readFileSync(join(cwd, 'app.ts'), 'utf8')]);
  const map = new SourceMap(payload);
  const places = Array.from({ length: 20_000 }, (_, i) =>
    map.findEntry(Math.floor(i / 1000), i % 1000),
  );
  const { generatedLine, generatedColumn } = places.find(({ originalLine }) => originalLine === 11);
  await call('Debugger.setBreakpoint', {
    location: {
      scriptId: script.scriptId,
      lineNumber: generatedLine,
      columnNumber: generatedColumn,
    },
    condition: 'lap === 7',
  });
  await call('Debugger.resume');

  const { callFrames } = await event('Debugger.paused');
  const { callFrameId } = callFrames[0];
  const { result } = await call('Debugger.evaluateOnCallFrame', {
    callFrameId,
    expression: 'hops',
  });
  expect(result.value).toBe(22);
  // Longer than the program's timeout, and than a stall takes to be noticed.
  await sleep(2500);
  await call('Debugger.resume');
  socket.close();
  const again = await job;
  expect([again.code, byRank(again)]).toEqual([0, byRank(recorded)]);
});

test('--until stops every rank at a consistent cut; with --inspect it pauses there, and goes on', async () => {
  const [cwd, recorded] = await ring();
  const { code, stdout, stderr } = await replay(cwd, '--until 70');
  const times = [...stderr.matchAll(/rank \d, at time (\d+), .*app\.ts:1[02]:/g)].map(
    (found) => +found[1],
  );
  expect([code, times.length, Math.max(...times)]).toEqual([0, 3, 70]);
  expect(stderr).toMatch(/^inuk: stopped at logical time 70\.\n.*waits for recv on port "ring"/s);
  const hops = stdout
    .match(/\d+$/gm)
    .map(Number)
    .toSorted((a, b) => a - b);
  expect(hops).toEqual([13, 14, 15, 28, 29, 30]);

  const job = replay(cwd, '--until 70 --inspect 2 --inspect-port 0');
  const { call, event, socket } = await attach(job);
  await call('Debugger.resume');
  await event('Debugger.paused');
  expect((await job.lines(6)).toSorted()).toEqual(byRank({ stdout }).toSorted());
  await call('Debugger.resume');
  socket.close();
  const again = await job;
  expect([again.code, byRank(again)]).toEqual([0, byRank(recorded)]);
  expect(again.stderr).toContain(stderr);
});

test('--only replays one rank from the data: messages, calls, threads and collectives', async () => {
  const cwd = appFrom('replay/mixed-traffic.js');
  const recorded = await record(cwd, '-n 4 --transport tcp --record-data');
  const alone = await replay(cwd, '--only 1');
  expect([alone.code, alone.stderr]).toEqual([0, '']);
  expect(byRank(alone)).toHaveLength(11);
  expect(byRank(alone)).toEqual(byRank(recorded).filter((line) => line.startsWith('[1]')));
});

test('--only refuses a recording without data, and a rank that exposes a window', async () => {
  const cwd = app(`const pair = await world.split(rank >> 1);
    if (rank < 2) await pair.window(Int32Array, 1);
    console.log(Math.random());`);
  await record(cwd, '-n 3');
  expect(await replay(cwd, '--only 2')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/alone.*--record-data/),
  });
  const recorded = await record(cwd, '-n 3 --record-data');
  expect(await replay(cwd, '--only 0')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/alone: it exposes a window/),
  });
  expect(await replay(cwd, '--only 3')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/from 0 to 2, not 3/),
  });
  expect(byRank(await replay(cwd, '--only 2'))).toEqual(byRank(recorded).slice(2));
});
