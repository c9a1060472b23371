// embedded-rank.js MODULE ARG... is the program of each process of an embedded job. Only its threads load MODULE.
import { run } from '../index.js';
import { relayUnknownClasses } from '../wire/classes.js';

const [module] = process.argv.splice(2, 1);
relayUnknownClasses();
// The job ends when its launcher says so. An orderly exit lets Node write its profiles.
process.on('SIGTERM', () => process.exit(128 + 15));
await run(() => new Promise(() => {}), { module });
