// A WebAssembly kernel on several threads. They share one compiled module and one memory.
//
//   inuk run --threads 4 examples/wasm.ts
import { run, service } from 'inuktitut';

const COUNT = 1 << 20;
const PAGES = 128;

// (module
//   (import "env" "memory" (memory 128 128 shared))
//   (func (export "roots") (param $at i32) (param $end i32)
//     (loop $next
//       (f64.store (local.get $at) (f64.sqrt (f64.load (local.get $at))))
//       (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 8))) (local.get $end))))))
const KERNEL = [
  '0061736d 01000000', // the header
  '0106 01 60027f7f00', // types
  '0212 01 03656e76 066d656d6f7279 02 03 8001 8001', // imports
  '0302 01 00', // functions
  '0709 01 05726f6f7473 0000', // exports
  '0a1e 01 1c00 0340 2000 2000 2b0300 9f 390300 2000 4108 6a 2200 2001 49 0d00 0b 0b', // code
];

interface Slice {
  module: WebAssembly.Module;
  memory: WebAssembly.Memory;
  from: number;
  to: number;
}

const roots = service('roots', ({ module, memory, from, to }: Slice) => {
  const { exports } = new WebAssembly.Instance(module, { env: { memory } });
  (exports.roots as (at: number, end: number) => void)(8 * from, 8 * to);
});

await run(async (world) => {
  const module = new WebAssembly.Module(Buffer.from(KERNEL.join('').replaceAll(' ', ''), 'hex'));
  const memory = new WebAssembly.Memory({ initial: PAGES, maximum: PAGES, shared: true });
  const data = new Float64Array(memory.buffer, 0, COUNT);
  data.forEach((_, i) => (data[i] = i));

  const edge = (thread: number): number => Math.floor((thread * COUNT) / world.threads);
  await Promise.all(
    Array.from({ length: world.threads }, (_, thread) =>
      world.spawn(world.rank, roots, { module, memory, from: edge(thread), to: edge(thread + 1) }),
    ),
  );
  if (!data.every((root, i) => root === Math.sqrt(i))) throw new Error('a root is wrong');
  console.log(`${COUNT} square roots on ${world.threads} threads, each as in JavaScript`);
});
