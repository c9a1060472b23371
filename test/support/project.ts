import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, extname, join } from 'node:path';
import { onTestFinished } from 'vitest';

export const ROOT = join(import.meta.dirname, '../..');
export const INUK = join(ROOT, 'dist/cli/main.js');

/** A folder with these files, which lasts as long as the test. */
export function folder(files = {}) {
  const path = mkdtempSync(join(tmpdir(), 'inuk test '));
  onTestFinished(() => rmSync(path, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), text);
  }
  return path;
}

/** Such a folder, in which 'inuktitut' is this checkout. */
export function project(files) {
  const path = folder({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(path, 'node_modules'));
  symlinkSync(ROOT, join(path, 'node_modules/inuktitut'));
  return path;
}

/** A project whose app.js runs `body` as its main. */
export function app(body, before = '', files = {}) {
  const text = `import { run } from 'inuktitut';\n${before}\nawait run(async (world) => {\n${body}\n});\n`;
  return project({ 'app.js': text, ...files });
}

/** The text of a test program. The name 'cli/busy.js' stands for test/cli/programs/busy.js. */
export function program(name) {
  const [area, file] = name.split('/');
  return readFileSync(join(ROOT, 'test', area, 'programs', file), 'utf8');
}

/** A project with a copy of that program as app.js, or as app.ts if it is TypeScript. */
export function appFrom(name, files = {}) {
  return project({ [`app${extname(name)}`]: program(name), ...files });
}

export function start(cwd, command, args, options = {}) {
  const child = spawn(command, args, { cwd, ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  }
  onTestFinished(() => void child.kill('SIGKILL'));
  const ended = once(child, 'close').then(([code, signal]) => ({
    code: code ?? signal,
    ...output,
  }));
  return Object.assign(ended, {
    child,
    /** The first `count` lines of stdout, once they are there. */
    async lines(count) {
      while (output.stdout.split('\n').length <= count) {
        if (await Promise.race([once(child.stdout, 'data').then(() => false), ended])) {
          throw new Error(`it ended first: ${output.stdout}${output.stderr}`);
        }
      }
      return output.stdout.split('\n').slice(0, count);
    },
  });
}

/** `words` is split at spaces. */
export function inuk(cwd, words, options) {
  return start(
    cwd,
    process.execPath,
    [INUK, ...(Array.isArray(words) ? words : words.split(' '))],
    options,
  );
}

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

export function sortedLines(text) {
  return text.split('\n').slice(0, -1).toSorted();
}
