import { app, inuk } from '../support/project.js';

/** A project whose main has `assert`, `fs` and all of inuktitut/arrays. */
export function arrayApp(body) {
  const imports = `import assert from 'node:assert/strict'; import fs from 'node:fs';
    import { createArray, loadArray, multiply, saveArray } from 'inuktitut/arrays';`;
  return app(body, imports);
}

export const runOn = (ranks, body, flags = '') =>
  inuk(arrayApp(body), `run -n ${ranks} ${flags}app.js`);
export const QUIET = { code: 0, stdout: '', stderr: '' };
