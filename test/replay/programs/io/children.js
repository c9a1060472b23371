import { exec, execFile, execSync, fork, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { codeOf, main, same, varying } from './main.js';

if (process.send) {
  process.on('message', (n) => process.send({ twice: 2 * n }));
} else {
  await main(async () => {
    same(await promisify(exec)('echo started >> started; echo out; echo error >&2'));
    varying(await promisify(execFile)('date', ['+%N']));
    same(await promisify(exec)('echo some; exit 3').catch(({ code, stdout }) => [code, stdout]));
    same(
      await promisify(execFile)('sleep', ['30'], { timeout: 20 }).catch(({ killed, signal }) => [
        killed,
        signal,
      ]),
    );
    same(
      await codeOf(once(spawn('no-such-command'), 'spawn')),
      await codeOf(promisify(execFile)('nor-this')),
    );

    const sort = spawn('sort');
    const closed = once(sort, 'close');
    sort.stdin.end('b\na\n');
    same(await text(sort.stdout), await closed);
    varying(sort.pid);
    same(await once(spawn('echo', ['inherited'], { stdio: 'inherit' }), 'exit'));
    const sleeper = spawn('sleep', ['30'], { stdio: 'ignore' });
    same(process.kill(sleeper.pid, 0), sleeper.kill('SIGINT'), await once(sleeper, 'exit'));

    const child = fork(import.meta.filename);
    child.send(21);
    same((await once(child, 'message'))[0], child.connected);
    child.disconnect();
    same(await once(child, 'exit'));

    same(execSync('cat', { input: 'piped', encoding: 'utf8' }), spawnSync('none').error.code);
    same(execSync('echo at once', { stdio: 'inherit' }));
    try {
      execSync('echo why >&2; exit 4', { stdio: 'pipe' });
    } catch ({ status, message }) {
      same(status, message);
    }
  });
}
