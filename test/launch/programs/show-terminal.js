// Rank 0 and a thread print what they see of the terminal. With an argument they look at stderr
// too, and a child checks its stdout.
import { execSync } from 'node:child_process';
import { isatty } from 'node:tty';
import { run, service } from 'inuktitut';

const show = service('show', () => {
  process.stdout.clearLine(0);
  console.log(
    process.stdout.isTTY,
    String(process.stdout.columns),
    process.argv[2] ? String(isatty(2)) : '',
  );
});

await run(async (world) => {
  if (world.rank === 1) return;
  show.handler();
  await world.spawn(0, show);
  if (process.argv[2]) execSync('test -t 1', { stdio: 'inherit' });
});
