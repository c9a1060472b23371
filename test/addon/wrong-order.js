// wrong-order.js ROUNDS: calls the addon in seeded disorder, with arguments of the right types.
import fc from 'fast-check';
import { openEngine } from './calls.js';

const NUMBERS = [0, 1, 2, 3, 8, 1021, 1022, 1023, 1024, 1025, 2 ** 31, 2 ** 53 - 1];
const step = fc.noBias(fc.tuple(fc.nat(), fc.nat(), fc.nat(), fc.constantFrom(...NUMBERS)));

function changed(value, at, number) {
  if (typeof value === 'boolean') return !value;
  if (typeof value === 'number') return number;
  return ArrayBuffer.isView(value) ? value.with(at % value.length, number) : value;
}

const [rounds] = process.argv.slice(2).map(Number);
let [done, refused] = [0, 0];
for (let seed = 0; seed < rounds; seed++) {
  const { objects, calls } = openEngine();
  const choices = ['endpoint', 'pool', 'windows', 'lot']
    .flatMap((owner) => Object.entries(calls[owner]).map((call) => [objects[owner], ...call]))
    .filter(([, name]) => !['close', 'block'].includes(name));
  const registers = new Uint32Array(objects.endpoint.registers);
  const steps = fc.sample(step, { seed, numRuns: 400 });
  for (const [index, [choice, place, at, number]] of steps.entries()) {
    const [object, name, right] = choices[choice % choices.length];
    registers.set([NUMBERS[place % NUMBERS.length], NUMBERS[at % NUMBERS.length]]);
    // The last few come after the end.
    if (index === 350) objects.endpoint.close();
    const args = right.map((value, index) =>
      index === place % (right.length + 1) ? changed(value, at, number) : value,
    );
    try {
      object[name](...args);
      done++;
    } catch (error) {
      if (!error.code?.startsWith('ERR_')) throw error;
      refused++;
    }
  }
  objects.engine.stop();
  // Finalizers close its descriptors.
  if (seed % 10 === 9) await new Promise((resolve) => (globalThis.gc(), setImmediate(resolve)));
}
console.log(JSON.stringify({ done, refused }));
