// The library ships as a few large modules. A rank starts sooner than from many small ones, and V8
// folds the constants that a module defines, which it does not do with imported ones.
import { defineConfig } from 'rolldown';
import { coreScript } from './scripts/core-script.js';

/** What is imported or started by its path. */
const ENTRIES = [
  'index',
  'native',
  'base/make-code-cache',
  'runtime',
  'job/journaling',
  'job/thread',
  'job/pool-manager-thread',
  'cli/embedded-rank',
  'engine/hub/hub',
  'engine/remote/socket-thread',
  'replay/ambient/import-hook',
  'replay/recording',
  'trace/index',
  'trace/tracer',
  'launch/preload',
  'launch/preload-journal',
  'launch/register',
  'launch/typescript/thread-hooks',
  'launch/remote/agent',
  'launch/stage/receiver',
  'cli/main',
  'cli/checkup',
  'bench/cold/array-program',
  'bench/cold/program',
  'bench/job',
  'bench/suite',
  'bench/traffic',
  'bench/increment',
];
/** What a launcher needs too. */
const BASE =
  /src\/(base\/(code-cache|errors|files|limits|loader|places|platform|signals|support)|wire\/key|core\/clock|launch\/(control|profiles|foreign\/detect)|engine\/(addon|choice))/;
/** What every rank needs, and a pool. Each further file would cost a thread 2 to 3 ms. */
const CORE =
  /src\/((base(?!\/make)|wire|core|p2p|ports|locks|collectives|rma|deadlock|threads|pool)\/|job\/(launching|world|group|rank|run|external|runtime|api|pool-manager|embedded\/op\w+)\.ts|engine\/native|launch\/rank)/;

/** What a journal shares with a launcher, a pool manager or a tracer. */
const LOGS =
  /src\/replay\/(log\/|ambient\/rewrite|explore\/time-board|(data|lookups|mute|output|pool-marks|heartbeat|recording|values|wording)\.ts)/;

/** What a launcher shares with an agent, and with the staging of a project. */
const PROCESSES = /src\/launch\/(child|processes|cleanup-shell|stdio|remote\/(protocol|shell))\.ts/;

const inputs = (names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));

const renderChunk = (code) =>
  code
    // V8 treats a class as a constant only if it is declared as one.
    .replaceAll(/^var (\w+) = class\b/gm, 'const $1 = class')
    // Importing one of Node's modules runs all its getters, which load more of them. And a named
    // import would follow a recorded program's replacement of the function.
    .replaceAll(
      /^import ([\w$]+)(?:, (\{.*\}))? from ("node:[\w/]+");$/gm,
      (_, all, names, module) =>
        `import * as ${all} from ${module};${names ? `\nimport ${names} from ${module};` : ''}`,
    )
    .replaceAll(
      /^import (?:\{(.*)\}|\* as ([\w$]+)) from "(node:[\w/]+)";$/gm,
      (_, names, all, module) =>
        `const ${all ?? `{${names.replaceAll(' as ', ': ')}}`} = process.getBuiltinModule("${module}");`,
    );

/** The package's own programs import it by name. Otherwise its entry would become two files. */
const byOwnName = {
  name: 'by-own-name',
  resolveId(source) {
    const [isOwn, entry = ''] = /^(?:\.\.?\/)*\.\.(\/arrays)?\/index\.js$/.exec(source) ?? [];
    return isOwn ? { id: `inuktitut${entry}`, external: true } : null;
  },
};

export default defineConfig([
  {
    input: inputs(ENTRIES),
    platform: 'node',
    plugins: [{ name: 'tune', renderChunk }, byOwnName, coreScript()],
    optimization: { inlineConst: true },
    external: /^[^./](?!rc\/)/,
    output: {
      dir: 'dist',
      chunkFileNames: 'chunks/[name].js',
      minifyInternalExports: false,
      comments: false,
      codeSplitting: {
        groups: [
          { name: 'base', test: BASE },
          { name: 'core', test: CORE },
          { name: 'logs', test: LOGS },
          { name: 'processes', test: PROCESSES },
        ],
      },
    },
  },
  {
    input: inputs(['browser/index', 'browser/page']),
    platform: 'browser',
    transform: { define: { 'globalThis.process': 'undefined', 'import.meta.url': '""' } },
    // Only code that a browser never runs asks where the package is.
    treeshake: { manualPureFunctions: ['URL'] },
    output: { dir: 'dist', chunkFileNames: 'browser/shared.js', comments: false },
  },
  {
    // On the package's own name, so that it is as much a user as any program, in browsers too.
    input: {
      'arrays/index': 'src/arrays/index.ts',
      'tasks/index': 'src/tasks/index.ts',
      ...Object.fromEntries(
        ['uts', 'cholesky', 'pi', 'queens', 'fibonacci'].map((name) => [
          `examples/${name}`,
          `examples/${name}.ts`,
        ]),
      ),
    },
    platform: 'neutral',
    external: /^(inuktitut|node:)/,
    plugins: [{ name: 'tune', renderChunk }],
    output: { dir: 'dist', comments: false },
  },
  {
    input: 'src/browser/timeline/main.ts',
    platform: 'browser',
    output: { file: 'dist/browser/timeline.js', format: 'iife', comments: false },
  },
]);
