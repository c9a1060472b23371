import { once } from 'node:events';
import { createServer } from 'node:http';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, useBrowser } from '../support/browser.js';
import { app, inuk, program, project, ROOT, sortedLines } from '../support/project.js';
import { open, remarks, tour } from './support.js';

const openTab = useBrowser();

async function ending(page) {
  await page.waitForSelector('#state.finished, #state.failed');
  const [rank, state, detail, output] = await Promise.all(
    ['#rank', '#state', '#detail', '#output'].map((id) => page.textContent(id)),
  );
  return { rank, state, detail, output };
}

describe.skipIf(!CHROMIUM)('a tab', () => {
  test('has messages, ports, collectives and windows, and its job replays without it', async () => {
    const cwd = tour();
    const { job, link } = await open(cwd, '-n 2 --remote 1 --record rec app.js bold');
    const page = await openTab(link);
    expect(await ending(page)).toEqual({
      rank: 'rank 2 of 3',
      state: 'finished',
      detail: '',
      output: expect.stringMatching(
        /^2 ws,ws,self <b>bold<\/b> { tickets: \[ \d, \d, \d \], random/,
      ),
    });
    expect(await page.locator('b').count()).toBe(0);
    const recorded = await job;
    expect([recorded.code, remarks(recorded)]).toEqual([0, '']);
    expect(recorded.stdout).toContain('0 self,shm,ws');
    const again = await inuk(cwd, 'replay rec');
    expect([again.code, again.stderr]).toEqual([0, '']);
    expect(sortedLines(again.stdout)).toEqual(sortedLines(recorded.stdout));
  });

  test('draws the Mandelbrot set', async () => {
    const { job, link } = await open(ROOT, '-n 2 --remote 1 examples/mandelbrot.ts');
    const page = await openTab(link);
    expect(await ending(page)).toMatchObject({
      state: 'finished',
      output: '640 rows, from 2 ranks\n',
    });
    const pixel = (x, y) =>
      page.$eval(
        'canvas',
        (canvas, at) => [...canvas.getContext('2d').getImageData(...at, 1, 1).data],
        [x, y],
      );
    expect(await pixel(640, 320)).toEqual([0, 0, 0, 255]);
    expect((await pixel(5, 635))[2]).toBeGreaterThan(0);
    expect(await job).toMatchObject({ code: 0, stdout: 'its area is about 1.51\n' });
  });

  test('draws the heat equation', async () => {
    const { job, link } = await open(ROOT, '-n 2 --remote 1 examples/heat.ts 3');
    const page = await openTab(link);
    expect(await ending(page)).toMatchObject({ state: 'finished' });
    const redAt = (x, y) =>
      page.$eval(
        'canvas',
        (canvas, at) => canvas.getContext('2d').getImageData(...at, 1, 1).data[0],
        [x, y],
      );
    // The flame has been near the middle, and nowhere near a corner.
    expect([await redAt(180, 122), await redAt(0, 0)]).toEqual([255, 1]);
    expect(await job).toMatchObject({ code: 0, stdout: 'the plate holds 675 units of heat\n' });
  });

  test('that is closed fails the job, and the recording ends there', async () => {
    const cwd = app(`await world.barrier(); console.log('met'); await world.port('p').recv();`);
    const { job, link } = await open(cwd, '--remote 1 --record rec app.js');
    const page = await openTab(link);
    await job.lines(1);
    await page.close();
    const lost = 'inuk: rank 1, which is remote, is lost: its tab or its connection was closed.\n';
    expect([(await job).code, remarks(await job)]).toEqual([1, lost]);
    expect(await inuk(cwd, 'replay rec')).toEqual({
      code: 1,
      stdout: 'met\n',
      stderr: expect.stringContaining(`${lost}inuk: the recording ends here`),
    });
  });

  test.each([
    ['throws', `if (tab) throw new Error('<i>oops');`, '', 1, /rank 1 failed:\nError: <i>oops/],
    ['leaves a failure unobserved', `if (tab) Promise.reject(new Error('stray'));`, '', 1, /stray/],
    ['aborts', 'if (tab) world.abort(7);', '', 7, /aborted the job with exit code 7/],
    [
      'loops on test',
      `for (const r = world.port('p').recv(); tab && !r.test(); );`,
      '',
      1,
      /Use await/,
    ],
    ['cannot load', '', `if (tab) throw new Error('early');`, 1, /rank 1 failed:\nError: early/],
    [
      'cannot be bundled',
      '',
      `if (tab) await import('./none.js');`,
      1,
      /cannot be bundled[^]*none/,
    ],
    [
      'sees another rank fail',
      `if (!tab) throw new Error('far');`,
      '',
      1,
      /rank 0 failed:\nError: far/,
    ],
  ])('that %s ends the job, and both ends say why', async (_, body, before, code, cause) => {
    const cwd = app(
      `${body} await world.port('p').recv();`,
      `const tab = typeof process === 'undefined'; ${before}`,
    );
    const { job, link } = await open(cwd, '--remote 1 app.js');
    const { state, detail } = await ending(await openTab(link));
    const ended = await job;
    expect([state, ended.code]).toEqual(['failed', code]);
    expect(remarks(ended)).toMatch(cause);
    expect(remarks(ended)).not.toContain('token');
    expect(detail).toMatch(RegExp(cause.source.replace('rank 1 failed:\\n', '')));
  });

  test('takes part in a map, and its stacks name source lines', async () => {
    const cwd = project({
      'app.ts': `import { run, service } from 'inuktitut';
        const where = service('where', async (_: number, { world }) => {
          await new Promise((resolve) => setTimeout(resolve, 20));
          return world.rank;
        });
        const fail = service('fail', (): void => {
          throw new Error('in a handler');
        });
        await run(async (world) => {
          if (world.rank === 0) console.log([...new Set(await world.map(where, Array(50).fill(0)))].sort().join());
          if (world.rank === 0) console.log(await world.call(1, fail).catch((error) => error.stack));
          await world.barrier();
          if (world.rank === 1) throw new Error('in main');
        });`,
    });
    const { job, link } = await open(cwd, '--remote 1 app.ts');
    const { detail } = await ending(await openTab(link));
    const { stdout, stderr } = await job;
    expect(stdout).toMatch(/^(0,)?1\nError: in a handler\n.*app\.ts:7:17/);
    for (const text of [detail, stderr]) expect(text).toMatch(/in main\n.*app\.ts:13:39/);
    expect(stdout + stderr).not.toContain('program.js');
  });

  test("of the user's own bundle joins by the link, and the job waits for its handler's timer", async () => {
    const imports = `import { run } from 'inuktitut'; import { main } from './late-post.js';`;
    const cwd = project({
      'late-post.js': program('remote/late-post.js'),
      'app.js': `${imports} await run(main);`,
    });
    const { job, link } = await open(cwd, '--remote 1 app.js');
    const contents = `${imports} window.join = (join) => run(main, { join }).catch((e) => e.code);`;
    const { outputFiles, warnings } = await build({
      stdin: { contents, resolveDir: cwd },
      bundle: true,
      write: false,
    });
    expect(warnings).toEqual([]);
    const site = createServer((_, response) =>
      response
        .setHeader('Content-Type', 'text/html')
        .end(`<script>${outputFiles[0].text}</script>`),
    );
    onTestFinished(() => void site.close());
    await once(site.listen(0, '127.0.0.1'), 'listening');
    const page = await openTab(`http://127.0.0.1:${site.address().port}`);
    const join = (given) => page.evaluate((each) => window.join(each), given);
    expect(await join(undefined)).toBe('ERR_INVALID_ARGUMENT');
    expect(await join(link.slice(0, -1))).toBe('ERR_LAUNCH');
    expect(await join(link)).toBe(1);
    expect(await job).toMatchObject({ code: 0, stdout: 'Mozilla\n' });
  });
});
