// The page that a launcher serves, and the program as a script for it.
import { realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';
import { ownFile } from '../../base/places.js';
import { placesIn } from './places.js';

export function pageFor(script: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>inuktitut</title>
<style>
  :root { color-scheme: light dark; font: 16px system-ui, sans-serif }
  body { max-width: 64rem; margin: 1.5rem auto; padding: 0 1rem }
  h1 { display: inline; margin-right: 0.5rem; font-size: 1.25rem }
  pre { white-space: pre-wrap; overflow-wrap: anywhere }
  pre:empty { display: none }
  canvas { max-width: 100% }
  #state { padding: 0.15rem 0.6rem; border-radius: 1rem; background: #666; color: white }
  #state.running { background: #1f5fbf }
  #state.finished { background: #1a7f37 }
  #state.failed { background: #c62828 }
  #output { padding: 0.75rem; border-radius: 0.4rem; background: #8882 }
  .stderr { color: light-dark(#c62828, #ff8a80) }
</style>
<header><h1 id="rank">inuktitut</h1> <span id="state" role="status">connecting</span></header>
<pre id="detail"></pre>
<pre id="output" role="log"></pre>
<script type="module" src="${script}"></script>
`;
}

/**
 * Returns the source of a stub for a Node module. The program may import it, for the other ranks'
 * sake, but it throws if it is used.
 */
function standIn(name: string): string {
  const names = Object.keys(createRequire(import.meta.url)(name)).filter(
    (key) => /^\w+$/.test(key) && key !== 'default',
  );
  return `import { InuktitutError } from 'inuktitut';
    const lacking = (what) => new Proxy(function () {
      throw new InuktitutError('ERR_UNSUPPORTED', \`a browser has no \${what}.\`);
    }, { get: (own, key) => key in own || key === 'then' ? own[key] : lacking(what) });
    export default lacking(${JSON.stringify(name)});
    ${names.map((key, i) => `const _${i} = lacking("${key} of ${name}"); export { _${i} as ${key} };`).join('\n')}`;
}

const FOR_TABS: Plugin = {
  name: 'inuktitut',
  setup({ onResolve, onLoad }) {
    // The program gets this copy of the package, since the page's own script must share it.
    onResolve({ filter: /^inuktitut$/ }, () => ({
      path: fileURLToPath(ownFile('browser/index.js')),
    }));
    onResolve({ filter: /^[^./]/ }, ({ path }) =>
      isBuiltin(path) ? { path, namespace: 'node' } : undefined,
    );
    onLoad({ filter: /^/, namespace: 'node' }, ({ path }) => ({ contents: standIn(path) }));
  },
};

/**
 * Bundles the program for a browser. If that fails, the script that is returned reports the reason.
 */
export async function bundle(program: string, args: readonly string[]): Promise<string> {
  const scriptWith = async (load: string): Promise<string> => {
    const page = JSON.stringify(fileURLToPath(ownFile('browser/page.js')));
    const { outputFiles } = await build({
      stdin: {
        contents: `import { show } from ${page}; show(${load}, inukPlaces);`,
        resolveDir: dirname(program),
      },
      absWorkingDir: dirname(program),
      bundle: true,
      write: false,
      format: 'esm',
      target: 'es2022',
      sourcemap: 'inline',
      logLevel: 'silent',
      plugins: [FOR_TABS],
      // `process` itself stays undefined, so a program can tell where it is.
      define: {
        'process.argv': JSON.stringify(['node', program, ...args]),
        'process.env': '{}',
        'process.stdout': 'inukStreams.stdout',
        'process.stderr': 'inukStreams.stderr',
      },
    });
    const { text } = outputFiles[0];
    const places = JSON.stringify(placesIn(text, realpathSync(dirname(program))));
    // The function goes at the end, where it moves no line. It is hoisted, so the script's first
    // line can use it.
    const end = text.lastIndexOf('//# sourceMappingURL');
    return `${text.slice(0, end)}function inukPlaces() { return ${places}; }\n${text.slice(end)}`;
  };
  return scriptWith(`() => import(${JSON.stringify(program)})`).catch((error: Error) =>
    scriptWith(
      `() => Promise.reject(${JSON.stringify(`the program cannot be bundled for a browser. ${error.message}`)})`,
    ),
  );
}
