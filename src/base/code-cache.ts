// Compiles the library's core, from V8's bytecode where that has been made for this version of Node.
// scripts/core-script.js makes the script.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { runInThisContext, Script } from 'node:vm';
import { outcomeOf } from './outcome.js';
import { ownFile } from './places.js';

const scriptFile = (): URL => ownFile('chunks/core-script.cjs');
const cacheFile = (): URL => ownFile(`chunks/core-${process.version}-${process.arch}.cache`);

/** A cache ends in this. One from a copy elsewhere would give its own path to every frame of a stack. */
function placeOfScript(): Buffer {
  return Buffer.from(`\n${scriptFile().href}`);
}

function compile(cachedData: Buffer | undefined): Script {
  return new Script(readFileSync(scriptFile(), 'latin1'), {
    filename: scriptFile().href,
    cachedData,
  });
}

/** Undefined in a user's bundle. V8 ignores a cache that was made under other flags. */
export function loadCoreScript(): unknown {
  if (!existsSync(scriptFile())) return undefined;
  // A test runner's sandbox has classes of its own, which the library must share with the program.
  if (runInThisContext('Object') !== Object)
    // oxlint-disable-next-line no-eval -- nothing else runs a script in the sandbox
    return (0, eval)(`${readFileSync(scriptFile(), 'latin1')}\n//# sourceURL=${scriptFile().href}`);
  const [isMissing, cache] = outcomeOf(() => readFileSync(cacheFile()));
  const place = placeOfScript();
  const isOwn = !isMissing && place.equals((cache as Buffer).subarray(-place.length));
  return compile(
    isOwn ? (cache as Buffer).subarray(0, -place.length) : undefined,
  ).runInThisContext();
}

/** It holds the bytecode of every function, so that no first message waits for the compiler. */
export function writeCodeCache(): void {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString('--no-lazy');
  const script = compile(undefined);
  setFlagsFromString('--lazy');
  writeFileSync(cacheFile(), Buffer.concat([script.createCachedData(), placeOfScript()]));
}
