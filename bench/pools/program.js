// program.js SIDE TEST prints how many milliseconds TEST takes in a new process, and its answer.
//
// The time of `first` is from loading the library to a pool's first result. The other times of a pool
// begin after that result. That of `world` begins with main, and so includes starting its threads.
const [side, test] = process.argv.slice(2);
const WORK = new URL('work.js', import.meta.url).href;

/** piscina and tinypool have no map, so their docs await a `run` for each input. */
function likePiscina(pool) {
  const run = (name, input) => pool.run(input, { name });
  return { run, map: (name, inputs) => Promise.all(inputs.map((input) => run(name, input))) };
}

/** Each loads its library, and gives the function that makes its pool. */
const SIDES = {
  async pool() {
    const [{ createPool }, services] = await Promise.all([
      import('inuktitut'),
      import('./services.js'),
    ]);
    return async () => {
      const pool = await createPool(new URL('services.js', import.meta.url));
      return {
        run: (name, input) => pool.run(services[name], input),
        map: (name, inputs) => pool.map(services[name], inputs),
      };
    };
  },
  async piscina() {
    const { Piscina } = await import('piscina');
    return () => likePiscina(new Piscina({ filename: WORK }));
  },
  async tinypool() {
    const { Tinypool } = await import('tinypool');
    return () => likePiscina(new Tinypool({ filename: WORK }));
  },
  async loop() {
    const work = await import(WORK);
    return () => ({
      run: (name, input) => work[name](input),
      map: (name, inputs) => inputs.map(work[name]),
    });
  },
};

const sum = (list) => list.reduce((a, b) => a + b);
const INPUTS = {
  trivial: () => Array.from({ length: 100_000 }, (_, i) => i),
  // Most take a few units, and one in ten takes 40 to 140.
  uneven: () =>
    Array.from({ length: 200 }, (_, i) =>
      i % 10 === 3 ? 40 + ((i * 37) % 101) : 1 + ((i * 7) % 13),
    ),
};

let start = performance.now();
const report = (answer) => console.log(JSON.stringify({ ms: performance.now() - start, answer }));

if (side === 'world') {
  const [{ run }, services] = await Promise.all([import('inuktitut'), import('./services.js')]);
  const inputs = INPUTS[test]();
  const main = async (world) => {
    start = performance.now();
    if (world.rank === 0) report(sum(await world.map(services[test], inputs)));
  };
  await run(main, { module: new URL('services.js', import.meta.url) });
} else {
  const open = await SIDES[side]();
  const inputs = INPUTS[test]?.();
  const pool = await open();
  let answer = await pool.run('trivial', 0);
  if (test !== 'first') start = performance.now();
  if (inputs) answer = sum(await pool.map(test, inputs));
  for (let i = 0; test === 'calls' && i < 1000; i++) answer = await pool.run('trivial', answer);
  report(answer);
  process.exit();
}
