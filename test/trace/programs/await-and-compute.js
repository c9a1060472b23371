// Rank 0 awaits a message, which rank 1 sends after it has computed between two marks.
import { mark, run } from 'inuktitut';

await run(async (world) => {
  const port = world.port('parts');
  if (world.rank === 0) return void (await port.recv({ from: 1 }));
  mark('from');
  for (const end = Date.now() + 300; Date.now() < end;);
  mark('to');
  await port.send(0, 'late');
});
