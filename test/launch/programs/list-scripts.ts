// Runs a job, and then prints the address of every script that has been loaded.
import { Session } from 'node:inspector';
import { run } from 'inuktitut';

await run((world) => world.allreduce(1, 'sum'));
const session = new Session();
session.connect();
const urls = [];
session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
session.post('Debugger.enable');
session.disconnect();
for (const url of urls) console.log(url);
