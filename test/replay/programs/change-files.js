// Makes and removes files with fs/promises, so that the same calls would end otherwise a second
// time. The test supplies the files old and needed.
import { mkdir, mkdtemp, readFile, rm, stat, unlink, writeFile } from 'node:fs/promises';
import { run } from 'inuktitut';

await run(async (world) => {
  console.log(
    await stat('made').then(
      () => 'there',
      ({ code }) => code,
    ),
  );
  console.log(
    await mkdir('made').then(() => 'fresh'),
    await unlink('old'),
    await mkdir('a/b', { recursive: true }),
  );
  const scratch = await mkdtemp('scratch-');
  await writeFile(scratch + '/file', 'text');
  console.log(await world.broadcast(scratch), await readFile(scratch + '/file', 'utf8'));
  await rm(scratch, { recursive: true });
  await readFile('needed');
});
