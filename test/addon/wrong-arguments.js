// Gives each argument of each function of the addon what it must refuse, and prints what got through.
import { inspect } from 'node:util';
import { openEngine } from './calls.js';

const OPTIONAL = [
  'addon.createEngine 4',
  'endpoint.offer 3',
  'engine.listen 1',
  'engine.listen 2',
  'engine.start 2',
  'pool.open 2',
  'windows.release 1',
];

/** The direct calls decline what they cannot use, and leave the error to TypeScript. They must not crash. */
const DIRECT = [
  'sendValue',
  'sendToPort',
  'receiveFromPort',
  'fetchAtOnce',
  'runPlan',
  'receiveStep',
];

function detached(view) {
  const copy = view.slice();
  structuredClone(copy.buffer, { transfer: [copy.buffer] });
  return copy;
}

function kindOf(value) {
  return ArrayBuffer.isView(value) ? 'view' : Object.prototype.toString.call(value);
}

function wrongFor(right) {
  const others = [
    undefined,
    null,
    true,
    1,
    1n,
    'text',
    Symbol(),
    {},
    [],
    () => {},
    new Int8Array(8),
  ];
  const wrong = others.filter((other) => kindOf(other) !== kindOf(right));
  if (typeof right === 'number') wrong.push(NaN);
  if (Number.isInteger(right)) wrong.push(-21, 0.5, 2 ** 64, Infinity);
  if (typeof right === 'string') wrong.push('a\0b');
  if (ArrayBuffer.isView(right)) wrong.push(detached(right), right.buffer);
  if (Array.isArray(right)) {
    wrong.push(Object.assign([], { length: 2 ** 32 - 1 }));
    // An address is a string or a list, and another test has empty lists.
    const inner = wrongFor(right[0]).filter(
      (each) => typeof each !== 'string' && each?.length !== 0,
    );
    wrong.push(...inner.map((each) => right.with(0, each)));
  }
  return wrong;
}

const { objects, calls } = openEngine();
let refused = 0;
for (const [owner, object] of Object.entries(objects)) {
  for (const name of Object.keys(object).filter((key) => typeof object[key] === 'function')) {
    const right = calls[owner][name];
    if (!right) console.log(`${owner}.${name} is not in calls.js`);
    for (const [index, value] of right?.entries() ?? []) {
      const place = `${owner}.${name} ${index}`;
      for (const wrong of wrongFor(value)) {
        if (wrong === undefined && OPTIONAL.includes(place)) continue;
        new Int32Array(objects.endpoint.registers).set([60e6, 1], 4);
        try {
          object[name](...right.with(index, wrong));
          if (!DIRECT.includes(name)) console.log(`${place} took ${inspect(wrong)}`);
        } catch (error) {
          if (error.code === 'ERR_INVALID_ARGUMENT') refused++;
          else if (!DIRECT.includes(name) || !error.code)
            console.log(`${place} threw ${error} for ${inspect(wrong)}`);
        }
      }
    }
  }
}
objects.endpoint.close();
console.log(`refused ${refused}`);
