// Listens on a port as it loads, so a thread cannot load it again. Arguments: the port, and "await"
// if loading is to wait for the server.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { run, service } from 'inuktitut';

const [port, manner] = process.argv.slice(2);
const slow = service('slow', () => new Promise((resolve) => setTimeout(resolve, 60_000)));
const server = createServer().listen(Number(port), '127.0.0.1');
if (manner === 'await') await once(server, 'listening');

await run(async (world) => {
  await world.spawn(0, slow).catch((error) => console.log(error.message, error.cause.code));
  server.close();
});
