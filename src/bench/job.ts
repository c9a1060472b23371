// job.js EFFORT NAME... runs those benchmarks, and prints its progress and figures as lines of
// JSON.
import type { JobName } from './names.js';
import { runSuite } from './suite.js';

const [effort, ...names] = process.argv.slice(2);
await runSuite(names as JobName[], Number(effort), (update) => console.log(JSON.stringify(update)));
