// Builds the addon with a C++ compiler alone, for `inuk doctor --build` and for the prebuilt addons.
// It needs neither Python nor make, and downloads nothing. A checkout uses binding.gyp, with the same flags.
import { execFile } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

const SOURCES = import.meta.dirname;
const FLAGS = [
  ...'-std=c++20 -O3 -fPIC -pthread -fvisibility=hidden -fno-omit-frame-pointer'.split(' '),
  ...['NAPI_VERSION=8', 'NAPI_CPP_EXCEPTIONS', 'NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'].map(
    (name) => `-D${name}`,
  ),
];

/**
 * The texts of two files that include all the sources. Reading the headers of Node-API and of C++
 * twice, and not for each source, makes the build three times as quick.
 */
export function unifiedSources() {
  const sources = readdirSync(SOURCES, { recursive: true })
    .filter((file) => file.endsWith('.cc') && !file.startsWith('test'))
    .toSorted();
  return Object.entries({ binding: true, core: false }).map(([name, isBinding]) => {
    const own = sources.filter((file) => file.startsWith('binding') === isBinding);
    return [`${name}.cc`, own.map((file) => `#include "${file}"\n`).join('')];
  });
}

function nodeHeaders() {
  const prefixes = [
    process.env.npm_config_nodedir,
    dirname(dirname(realpathSync(process.execPath))),
  ];
  const folders = prefixes.filter(Boolean).map((prefix) => join(prefix, 'include/node'));
  const found = folders.find((folder) => existsSync(join(folder, 'node_api.h')));
  if (found) return found;
  throw new Error(
    `Node's headers are not in ${folders.join(' or ')}. Install them (libnode-dev, nodejs-devel), or name their prefix in npm_config_nodedir.`,
  );
}

/** `command` is the compiler, with any flags of its own. The file at `target` is replaced at once. */
export async function compileAddon([compiler, ...own], target) {
  const napi = dirname(createRequire(import.meta.url).resolve('node-addon-api'));
  const includes = [SOURCES, napi, nodeHeaders()].map((folder) => `-I${folder}`);
  const run = (...args) =>
    promisify(execFile)(compiler, [...own, ...FLAGS, ...args], { maxBuffer: 2 ** 26 });
  mkdirSync(dirname(target), { recursive: true });
  const folder = mkdtempSync(`${target}-`);
  try {
    const objects = unifiedSources().map(async ([name, text]) => {
      const source = join(folder, name);
      writeFileSync(source, text);
      await run(...includes, '-c', source, '-o', `${source}.o`);
      return `${source}.o`;
    });
    await Promise.allSettled(objects);
    // A Worker that unloads the addon must not take it from under the other threads.
    await run(
      '-shared',
      '-s',
      '-Wl,-z,nodelete',
      ...(await Promise.all(objects)),
      '-ldl',
      '-o',
      join(folder, 'addon'),
    );
    renameSync(join(folder, 'addon'), target);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
