// The library ships as a few large modules. A rank starts sooner than from many small ones, and V8
// folds the constants that a module defines, which it does not do with imported ones.
import { defineConfig } from 'rolldown';

/** What is imported or started by its path. */
const ENTRIES = [
  'index',
  'native',
  'journaling',
  'thread',
  'threads/keeper',
  'transport/portable/hub',
  'transport/remote/socket-thread',
  'replay/ambient/import-hook',
  'launch/preload',
  'launch/preload-journal',
  'launch/register',
  'launch/module-format',
  'launch/remote/agent',
  'cli/main',
  'cli/bench/job',
'cli/bench/suite',
'cli/bench/traffic',
'cli/bench/increment',
];
/** What every rank needs. */
const CORE =
  /src\/((base|wire|kernel|locks|messaging|collectives|rma)\/|(world|group|rank|run|external)\.ts|transport\/native)/;

const inputs = (names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));

export default defineConfig([
  {
    input: inputs(ENTRIES),
    platform: 'node',
    external: /^[^./](?!rc\/)/,
    output: {
      dir: 'dist',
      chunkFileNames: 'chunks/[name].js',
      minifyInternalExports: false,
      comments: false,
      codeSplitting: {
        groups: [
          { name: 'places', test: /base\/places/ },
          { name: 'core', test: CORE },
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
]);
