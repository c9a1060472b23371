/// <reference lib="esnext.disposable" preserve="true" />
import { createRequire } from 'node:module';
import { ownFile } from './base/places.js';
import { JOURNAL_VARIABLE } from './launch/control.js';
import { joinForeignLauncher } from './launch/rank.js';

export * from './api.js';
export { launch } from './launch/launch.js';
export { run } from './run.js';

joinForeignLauncher();
// It takes 40 ms to load, and must be in place before the program's first line.
if (process.env[JOURNAL_VARIABLE] || process.env.INUK_RECORD) {
  (
    createRequire(ownFile('index.js'))('./journaling.js') as typeof import('./journaling.js')
  ).startJournal();
}
