// Prints its own port, and passes one request on to the local port that the argument gives.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { run } from 'inuktitut';

await run(async () => {
  const gateway = createServer(async (_, response) => {
    const answer = await fetch(`http://127.0.0.1:${process.argv[2]}`, { method: 'POST' });
    const text = await answer.text();
    console.log(text);
    response.setHeader('connection', 'close').end(text);
    gateway.close();
  }).listen(0, '127.0.0.1', () => console.log(gateway.address().port));
  await once(gateway, 'close');
});
