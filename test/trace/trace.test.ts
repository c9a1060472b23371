import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { happenedBefore, readTrace } from '../../dist/trace/index.js';
import { Collector } from '../../src/trace/collector.js';
import { CHROMIUM, useBrowser } from '../support/browser.js';
import { app, appFrom, folder, inuk } from '../support/project.js';
import { has, IS_ROOT } from '../support/system.js';

const PROGRAM = join(import.meta.dirname, 'app.js');
const openTab = useBrowser();

async function traced(cwd, words, file, ...args) {
  expect(await inuk(cwd, [...words.split(' '), '--trace', file, ...args])).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
  return join(cwd, file);
}

function checkEvents(file) {
  const events = [...readTrace(file)];
  const kinds = new Set(events.map(({ category }) => category));
  expect([...kinds].toSorted().join()).toBe(
    'collective,compute,handler,mark,message,rma,thread,wait',
  );
  const sends = new Map();
  for (const event of events) {
    if (event.type === 'send') sends.set(event.message, event);
    if (event.type !== 'receive') continue;
    const send = sends.get(event.message);
    expect([send.time < event.time, happenedBefore(send, event), send.peer]).toEqual([
      true,
      true,
      event.rank,
    ]);
    sends.delete(event.message);
  }
  expect([...sends.values()]).toEqual([]);
  const [first, last] = ['first', 'last'].map((name) =>
    events.find((event) => event.name === name),
  );
  expect([first.data, happenedBefore(first, last), happenedBefore(last, first)]).toEqual([
    { big: '1' },
    true,
    false,
  ]);
  expect(events).toContainEqual(expect.objectContaining({ name: 'port "ring"', bytes: 100_000 }));
  expect(events).toContainEqual(
    expect.objectContaining({ type: 'receive', name: 'spawn later', rank: 1, thread: 1 }),
  );
  return events;
}

test.each(['shm', 'ws'])('a run over %s has its events in causal order', async (transport) => {
  const file = await traced(folder(), `run -n 3 --transport ${transport}`, 't.json', PROGRAM);
  const events = checkEvents(file);
  const whole = JSON.parse(readFileSync(file, 'utf8'));
  const count = (phase) => whole.traceEvents.filter(({ ph }) => ph === phase).length;
  expect([count('s'), count('f')]).toEqual(
    Array(2).fill(events.filter(({ type }) => type === 'send').length),
  );
  writeFileSync(file, JSON.stringify(whole, undefined, 1));
  expect([...readTrace(file)]).toEqual(events);
  writeFileSync(file, '{}');
  expect(() => readTrace(file)).toThrow(/ERR_TRACE: .* cannot be read/);
});

test('a replay can be traced, whether or not its run was', async () => {
  const cwd = folder();
  checkEvents(await traced(cwd, 'run -n 3 --transport tcp --record rec', 'run.json', PROGRAM));
  expect((await inuk(cwd, 'replay rec')).code).toBe(0);
  checkEvents(await traced(cwd, 'replay rec', 'replay.json'));
});

test('a deadlock leaves a trace that shows its waits', async () => {
  const cwd = app(`world.port('p').recv({ from: 1 - world.rank }).wait();`);
  expect((await inuk(cwd, 'run -n 2 --trace t.json app.js')).code).toBe(1);
  const begun = [...readTrace(join(cwd, 't.json'))].filter(
    ({ type, category }) => type === 'begin' && category === 'wait',
  );
  expect(begun.map(({ name }) => name).toSorted()).toEqual(
    [0, 1].map((rank) => `recv on port "p" from ${rank}`),
  );
});

test.skipIf(!IS_ROOT || !has('unshare'))(
  'a host whose clock is hours ahead is put in its place',
  async () => {
    const cwd = folder({
      rsh: `[ $1 = b ] && ahead=9000; exec unshare --time --monotonic \${ahead:-0} sh -c "$2"`,
    });
    const file = join(cwd, 't.json');
    expect(
      (await inuk(cwd, ['run', '--hosts', 'a:2,b', '--rsh', 'sh rsh', '--trace', file, PROGRAM]))
        .stderr,
    ).toBe('');
    expect(checkEvents(file).at(-1).time).toBeLessThan(1000e6);
  },
);

test('drift is taken out, and what is left of it turns no arrow backwards', () => {
  const file = join(folder(), 't.json');
  const collector = new Collector(file, ['a', 'b']);
  // The clock of b runs twice as fast.
  for (const time of [1000, 3000])
    collector.add(1, { type: 'clock', time, offset: -500 - time / 2 });
  collector.add(0, {
    type: 'rows',
    thread: 0,
    rows: [
      ['mark', 0, 'start'],
      ['send', 600, 1024, 32, 0, 'post', 0],
    ],
  });
  collector.add(1, {
    type: 'rows',
    thread: 0,
    rows: [
      ['mark', 2000, 'middle'],
      ['receive', 2100, 0, 32, 0],
    ],
  });
  collector.write();
  expect([...readTrace(file)].map(({ time }) => time)).toEqual([0, 500, 600, 600.002]);
});

test('another extension, or a place that cannot be written, is refused before the run', async () => {
  for (const [file, text] of [
    ['t.txt', 'named .html, .json or .paje'],
    ['/nowhere/t.json', 'cannot write'],
  ])
    expect(await inuk('.', ['run', '--trace', file, PROGRAM])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(text),
    });
});

test.skipIf(!has('pj_dump'))('pj_dump accepts the Pajé format', async () => {
  const dump = execFileSync('pj_dump', [await traced(folder(), 'run -n 3', 't.paje', PROGRAM)], {
    encoding: 'utf8',
  });
  for (const line of [
    /^State, rank 1 thread 1, .*thread: later$/m,
    /^Link, .*port 'ring', rank 0 main, rank 1 main/m,
    /^Event, .*first$/m,
    /^State, .* row 1, .*collective: free/m,
  ])
    expect(dump).toMatch(line);
});

test.skipIf(!CHROMIUM)(
  'the page zooms, tells of what is pointed at, and keeps names as text',
  async () => {
    const page = await openTab(
      pathToFileURL(await traced(folder(), 'run -n 3', 't.html', PROGRAM)).href,
    );
    const hint = page.locator('#hint', { hasText: 'spans' });
    const whole = await hint.textContent();
    expect(await page.locator('#matrix tr').count()).toBe(4);
    expect(await page.locator('#waiting th').allTextContents()).toEqual([
      'rank 0',
      'rank 1',
      'thread 1',
      'rank 2',
    ]);
    const details = await page.$eval('#timeline', (canvas) => {
      const { left, top, width, height } = canvas.getBoundingClientRect();
      const seen = new Set();
      for (let y = 26; y < height; y += 6) {
        for (let x = 124; x < width; x++)
          seen.add(
            (canvas.onpointermove({
              buttons: 0,
              offsetX: x,
              offsetY: y,
              clientX: left + x,
              clientY: top + y,
            }),
            document.querySelector('#details').textContent),
          );
        if ([...seen].some((text) => text.includes('<img')) && seen.size > 10) break;
      }
      return [...seen].join('\n');
    });
    for (const text of [/^mark: first\n.*\n{"big":"1"}/m, /^wait: /m, /<img src=x/])
      expect(details).toMatch(text);
    await page.mouse.move(600, 120);
    await page.mouse.wheel(0, -600);
    await page.locator('#hint', { hasNotText: whole }).waitFor();
    await page.click('#all');
    await page.locator('#hint', { hasText: whole }).waitFor();
    expect([await page.title(), await page.locator('img').count()]).toEqual([
      'inuktitut timeline',
      0,
    ]);
  },
);

test('an await says what it waits for, and computing is drawn', async () => {
  const cwd = appFrom('trace/await-and-compute.js');
  const events = [...readTrace(await traced(cwd, 'run -n 2', 't.json', 'app.js'))];
  expect(events).toContainEqual(
    expect.objectContaining({
      rank: 0,
      category: 'wait',
      name: 'await recv on port "parts" from 1',
    }),
  );
  const own = events.filter(({ rank, category }) => rank === 1 && /compute|mark/.test(category));
  const at = own.findIndex(({ name }) => name === 'from');
  expect(own.slice(at - 1, at + 3).map(({ type }) => type)).toEqual([
    'begin',
    'mark',
    'mark',
    'end',
  ]);
});
