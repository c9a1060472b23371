// Every benchmark, in the order of a run, with how many ranks it gets unless the user says.

/** Timed from the first message, in a new job of two ranks for each sample. The rest are warm. */
export const COLD = {
  kernels: 'whole programs, from their first message, beside C and mpi4py',
  first:
    'an operation in rounds 100 to 10,000, and by span: to 100, 1,000, 10,000, 30,000, 100,000',
  start: 'a job that only starts and ends',
  arrays: 'Jacobi on 1024² and transpositions of 2048² with inuktitut/arrays, beside their twins',
} as const;
export type ColdName = keyof typeof COLD;

export const KERNEL_NAMES = [
  'wavefront',
  'cg',
  'farm',
  'exchange',
  'exchange-into',
  'halos',
  'calls',
  'search',
] as const;
export type KernelName = (typeof KERNEL_NAMES)[number];

export type IoProgramName = 'stream-file' | 'serve-http';

/** The rounds at which the spans of `first` end. */
export const FIRST_ROUNDS = [100, 1000, 10_000, 30_000, 100_000];

/**
 * The benchmarks that get two ranks. With more, they run between the first and the last, or among
 * all.
 */
export const OF_PAIRS = {
  latency: 'half a round trip of 8 bytes; pingpong has it too',
  pingpong: "half a round trip through a port, by size, and Hockney's model of it",
  records: '20,000 records of five fields one way, beside structuredClone',
  stream: 'one post of many, one way',
  exchange: 'the same, both ways at once',
  call: 'the round trip of a plain handler, an async one, and a spawn',
  barrier: 'a barrier',
  allreduce: 'a sum of doubles',
  rma: 'put, get and atomics, each waited for',
  overlap: 'how much of a transfer a computation hides',
  jacobi: 'a sweep over 512 × 512, with its halos',
  timers: 'how late a timer fires under full traffic',
  seasoned: 'the main figures, after many services, ports and types have been used',
  matching: 'a message to oneself, past others that wait',
  concurrent: 'one message, of ping-pongs on several light or OS threads',
} as const;

export const OF_GROUPS = {
  fanout: 'one post of many, to all other ranks',
  broadcast: 'a broadcast, by tree',
} as const;

export const OF_ONE = {
  threads: 'locks, hand-over and spawn, beside pthreads and piscina',
} as const;

export const DESCRIPTIONS = {
  ...COLD,
  ...OF_PAIRS,
  ...OF_GROUPS,
  ...OF_ONE,
  replay: 'what recording costs, in time, on disk and in memory',
  tasks: 'the speed-up of inuktitut/tasks over plain code; it takes over a minute',
} as const;

export type Name = keyof typeof DESCRIPTIONS;
/** The benchmarks that start jobs of their own, on this host. */
export const OWN_JOBS = ['kernels', 'first', 'start', 'arrays', 'replay', 'tasks'] as const;
export type JobName = Exclude<Name, (typeof OWN_JOBS)[number]>;

export const ONLY_BY_NAME: readonly string[] = ['latency', 'tasks'];
