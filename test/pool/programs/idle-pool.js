// Leaves a pool open, and prints at exit whether the process's signal listeners are as before. The
// argument is the pool's options as JSON.
import { createPool } from 'inuktitut';
import { pid } from './worker.js';

const events = () => String(process.eventNames().filter((name) => /^(SIG|un)/.test(String(name))));
const before = events();
console.log('once');
const pool = await createPool('./worker.js', JSON.parse(process.argv[2]));
const worker = await pool.run(pid);
process.on('exit', () => console.log(events() === before, worker));
