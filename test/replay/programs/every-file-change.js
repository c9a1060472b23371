// Changes the files in the folder data, each in another way.
import fs from 'node:fs';
import { run } from 'inuktitut';

await run(async (world) => {
  const { rank } = world;
  process.chdir('data');
  if (rank === 0) {
    fs.writeFileSync('written', 'new');
    await fs.promises.appendFile('appended', 'new');
    fs.truncateSync('truncated');
    fs.unlinkSync('removed');
    fs.renameSync('renamed', 'moved');
    fs.writeFileSync('draft', 'new');
    fs.renameSync('draft', 'target');
    fs.copyFileSync('written', 'copied');
    fs.writeSync(fs.openSync('opened', 'r+'), 'new');
    fs.linkSync('linked', 'hard');
    fs.symlinkSync('linked', 'soft');
    for (const name of ['hard', 'soft']) fs.appendFileSync(name, '+');
    fs.writeFileSync('tree/passing', 'new');
    fs.rmSync('tree', { recursive: true });
    fs.writeFileSync('shared', 'one');
  }
  await world.barrier();
  if (rank === 1) fs.appendFileSync('shared', ' two');
});
