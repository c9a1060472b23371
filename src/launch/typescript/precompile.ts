// The launcher compiles a program's modules once, so that its ranks and threads find them cached.
import { realpathSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { hasCache } from './cache.js';
import { compile } from './compile.js';
import { kindOf, locate } from './files.js';
import { Tsconfig } from './tsconfig.js';

/** Never rejects: a rank reports what is wrong with a module, if it does load that module. */
export async function precompile(
  program: string,
  cwd: string,
  env: NodeJS.ProcessEnv,
): Promise<void> {
  if (!hasCache()) return;
  const seen = new Set<string>();
  let tsconfig: Tsconfig | undefined;
  const visit = async (file: string): Promise<void> => {
    const path = realpathSync(file);
    const url = pathToFileURL(path).href;
    if (seen.has(path) || kindOf(url) !== 'typescript') return;
    seen.add(path);
    const settings = (tsconfig ??= new Tsconfig(program, realpathSync(cwd), env));
    const { imports } = await compile(path, settings);
    const found = imports.flatMap((specifier) => locate(specifier, url, settings) ?? []);
    await Promise.allSettled(found.map((each) => visit(fileURLToPath(each))));
  };
  await Promise.allSettled([visit(program)]);
}
