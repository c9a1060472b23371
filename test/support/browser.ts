import { chromium } from 'playwright-core';
import { afterAll, onTestFinished } from 'vitest';
import { pathOf } from './system.js';

export const CHROMIUM = pathOf('chromium') ?? pathOf('chromium-browser');
const QUIET = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'];

/** Call at the top of a file. Gives a function that opens a tab, which lasts as long as its test. */
export function useBrowser() {
  let launched;
  afterAll(async () => (await launched)?.close());
  return async (url, options) => {
    const args = ['--no-first-run', ...QUIET.map((name) => `--disable-${name}`)];
    const browser = await (launched ??= chromium.launch({ executablePath: CHROMIUM, args }));
    const page = await browser.newPage(options);
    onTestFinished(() => page.context().close());
    page.setDefaultTimeout(100_000);
    await page.goto(url, { timeout: 100_000 });
    return page;
  };
}
