// A rolldown plugin. It turns the core chunk into a classic script, and leaves in its place a module
// that runs that script. V8's code cache can be given to a script but, on Node 20, not to a module,
// and it saves every thread 15 ms of parsing. src/base/code-cache.ts has the rest.
const IMPORT = /^import \{(.*)\} from "\.\/base\.js";$/m;
const EXPORT = /^export \{(.*)\};$/m;

export function coreScript() {
  return {
    name: 'core-script',
    generateBundle(_, bundle) {
      const chunk = bundle['chunks/core.js'];
      const pairs = EXPORT.exec(chunk.code)[1]
        .split(',')
        .map((each) => each.trim().split(' as '));
      // An importer gets a copy, and so would miss a later assignment.
      const variable = pairs.find(
        ([name]) => chunk.code.includes(`\nlet ${name} =`) || chunk.code.includes(`\nlet ${name};`),
      );
      if (variable) this.error(`another chunk imports the variable ${variable[0]} from the core.`);

      const body = chunk.code
        .replace(IMPORT, (_line, names) => `const {${names.replaceAll(' as ', ': ')}} = base;`)
        .replace(
          EXPORT,
          () => `return { ${pairs.map((pair) => pair.toReversed().join(': ')).join(', ')} };`,
        )
        .replaceAll('import("./', 'importChunk("./')
        // One such character would make V8 keep the whole source at two bytes each.
        .replaceAll(
          /[\u0080-\uffff]/g,
          (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`,
        );
      const source = `(typeof module === "object" ? module : {}).exports = (function (base, importChunk) { "use strict"; ${body}\n})`;
      this.emitFile({ type: 'asset', fileName: 'chunks/core-script.cjs', source });
      // Only in a user's bundle is there a `require`, and the script is then part of that bundle.
      chunk.code = [
        'import * as base from "./base.js";',
        'const script = base.loadCoreScript() ?? require("./core-script.cjs");',
        'const importChunk = async (path) => (base.checkNotBundled(), import(path));',
        `export const { ${pairs.map((pair) => pair.at(-1)).join(', ')} } = script(base, importChunk);`,
      ].join('\n');
    },
  };
}
