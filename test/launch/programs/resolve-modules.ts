// Imports a path alias, a folder, JSON and CommonJS, all of which the test supplies.
import { A } from '@lib/a';
import { b } from './lib/b';

const resolved = import.meta.resolve('./lib/a.js').split('/').at(-1);
const [{ default: json }, { d }] = [await import('./c.json'), await import('./d.cts')];
console.log(A.One, b, json.c, d, resolved);
