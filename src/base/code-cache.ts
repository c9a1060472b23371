// Compiles the library's core, from V8's bytecode where that has been made for this version of Node.
// scripts/core-script.js makes the script.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { runInThisContext, Script } from 'node:vm';
import { outcomeOf } from './outcome.js';
import { ownFile } from './places.js';

const scriptFile = (): URL => ownFile('chunks/core-script.cjs');
const MAKING_TIMEOUT_MS = 10_000;

/**
 * The cache's name includes a hash of the script's URL. A cache made by a copy of the package
 * elsewhere would put that copy's path in every stack frame.
 */
function cacheFile(suffix = ''): URL {
  let place = 0;
  for (const letter of scriptFile().href)
    place = (Math.imul(place, 31) + letter.charCodeAt(0)) >>> 0;
  return ownFile(`chunks/core-${process.version}-${process.arch}-${place}.cache${suffix}`);
}

/**
 * The package has no install script, so its first use makes the cache: in another process, whose V8
 * has the default flags. Throws if the folder is read-only, or another process is making the cache.
 */
function makeCache(): Buffer {
  if (!/node[^/\\]*$/.test(process.execPath))
    throw new Error('this is an application that embeds Node');
  writeFileSync(cacheFile(), '', { flag: 'wx' });
  process
    .getBuiltinModule('node:child_process')
    .execFileSync(process.execPath, [fileURLToPath(ownFile('base/make-code-cache.js'))], {
      env: { ...process.env, NODE_OPTIONS: '' },
      stdio: 'ignore',
      timeout: MAKING_TIMEOUT_MS,
    });
  return readFileSync(cacheFile());
}

function compile(cachedData: Buffer | undefined): Script {
  return new Script(readFileSync(scriptFile(), 'latin1'), {
    filename: scriptFile().href,
    cachedData,
  });
}

/**
 * Runs the core script, or returns undefined if it is missing, as in a user's bundle. V8 ignores a
 * cache that was made under other flags.
 */
export function loadCoreScript(): unknown {
  if (!existsSync(scriptFile())) return undefined;
  // A test runner's sandbox has classes of its own, which the library must share with the program.
  if (runInThisContext('Object') !== Object)
    // oxlint-disable-next-line no-eval -- nothing else runs a script in the sandbox
    return (0, eval)(`${readFileSync(scriptFile(), 'latin1')}\n//# sourceURL=${scriptFile().href}`);
  let [isMissing, cache] = outcomeOf(() => readFileSync(cacheFile()));
  if (isMissing) [isMissing, cache] = outcomeOf(makeCache);
  return compile(
    isMissing || (cache as Buffer).length === 0 ? undefined : (cache as Buffer),
  ).runInThisContext();
}

/** Writes a cache with the bytecode of every function, so that no first message waits for the compiler. */
export function writeCodeCache(): void {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString('--no-lazy');
  const script = compile(undefined);
  setFlagsFromString('--lazy');
  writeFileSync(cacheFile('.draft'), script.createCachedData());
  renameSync(cacheFile('.draft'), cacheFile());
}
