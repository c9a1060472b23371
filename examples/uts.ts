// Unbalanced Tree Search (Olivier and others, 2006), tree T3: 4112897 nodes, 3599034 leaves, depth 1572.
//
//   inuk run -n 2 examples/uts.ts
//   inuk run --threads 2 examples/uts.ts plain tasks     the plain sequential code, and then with tasks
import { run } from 'inuktitut';
import { accumulate, execute, shared, task, value } from 'inuktitut/tasks';

const [ROOT_CHILDREN, CHILDREN, CHANCE] = [2000, 8, 0.124875];

/** A node's state: a SHA-1 digest, as five big-endian words. */
type State = readonly number[];

const block = new Int32Array(80);
const digest = [0, 0, 0, 0, 0];

/** Leaves in `digest` the SHA-1 of those words and one more. They fit in one block. */
function hash(words: State, last: number): void {
  const count = words.length;
  for (let i = 0; i < 16; i++) block[i] = i < count ? words[i] : 0;
  block[count] = last;
  block[count + 1] = 1 << 31;
  block[15] = 32 * (count + 1);
  let a = 0x67452301;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  let e = 0xc3d2e1f0 | 0;
  for (let i = 0; i < 80; i++) {
    if (i >= 16) {
      const mixed = block[i - 3] ^ block[i - 8] ^ block[i - 14] ^ block[i - 16];
      block[i] = (mixed << 1) | (mixed >>> 31);
    }
    let next = (((a << 5) | (a >>> 27)) + e + block[i]) | 0;
    if (i < 20) next += ((b & c) | (~b & d)) + 0x5a827999;
    else if (i < 40) next += (b ^ c ^ d) + 0x6ed9eba1;
    else if (i < 60) next += ((b & c) | (b & d) | (c & d)) + (0x8f1bbcdc | 0);
    else next += (b ^ c ^ d) + (0xca62c1d6 | 0);
    e = d;
    d = c;
    c = (b << 30) | (b >>> 2);
    b = a;
    a = next | 0;
  }
  digest[0] = (a + 0x67452301) | 0;
  digest[1] = (b + 0xefcdab89) | 0;
  digest[2] = (c + 0x98badcfe) | 0;
  digest[3] = (d + 0x10325476) | 0;
  digest[4] = (e + 0xc3d2e1f0) | 0;
}

/** The state of that child, unless it is a leaf. */
function innerChild(parent: State, index: number): State | undefined {
  hash(parent, index);
  return (digest[4] & 0x7fffffff) / 2 ** 31 < CHANCE ? digest.slice() : undefined;
}

interface Tally {
  nodes: number;
  leaves: number;
  depth: number;
}

function add(total: Tally, { nodes, leaves, depth }: Tally): Tally {
  total.nodes += nodes;
  total.leaves += leaves;
  total.depth = Math.max(total.depth, depth);
  return total;
}

/** Both count the children of a node, and search below them. */
const search = task(
  'search',
  [value<State>(), value<number>(), accumulate(add)],
  (state, depth, tally) => {
    const nodes = depth === 1 ? ROOT_CHILDREN : CHILDREN;
    let leaves = 0;
    for (let index = 0; index < nodes; index++) {
      const child = innerChild(state, index);
      if (child) search.fork(child, depth + 1, tally);
      else leaves++;
    }
    tally.add({ nodes, leaves, depth });
  },
);

function searchPlainly(state: State, depth: number, tally: Tally): void {
  const nodes = depth === 1 ? ROOT_CHILDREN : CHILDREN;
  let leaves = 0;
  for (let index = 0; index < nodes; index++) {
    const child = innerChild(state, index);
    if (child) searchPlainly(child, depth + 1, tally);
    else leaves++;
  }
  add(tally, { nodes, leaves, depth });
}

await run(async (world) => {
  if (world.rank > 0) return;
  for (const way of process.argv.length > 2 ? process.argv.slice(2) : ['tasks']) {
    const start = performance.now();
    hash([0, 0, 0, 0], 42);
    const tally = shared({ nodes: 1, leaves: 0, depth: 0 });
    let steals = 0;
    if (way === 'plain') searchPlainly(digest.slice(), 1, tally.get());
    else ({ steals } = await execute(world, search, digest.slice(), 1, tally));
    const { nodes, leaves, depth } = tally.get();
    console.log(`${nodes} nodes, ${leaves} leaves, depth ${depth}`);
    console.log(`${way}: ${Math.round(performance.now() - start)} ms, ${steals} steals`);
  }
});
