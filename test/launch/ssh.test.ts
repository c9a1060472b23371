// Jobs on two hosts, which are network namespaces with a real sshd each.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { INUK, inuk, isAlive, project, ROOT, sortedLines, start } from '../support/project.js';
import { has, IS_ROOT } from '../support/system.js';

const files = (more) =>
  project({ 'app.js': readFileSync(join(ROOT, 'test/support/cluster-app.js')), ...more });

/** In the script, `inuk` is the command. */
function onHosts(cwd, script) {
  const defined = `inuk() { '${process.execPath}' '${INUK}' "$@"; }\n${script}`;
  return start(cwd, join(ROOT, 'test/support/with-hosts'), ['bash', '-c', defined]);
}

describe.skipIf(!IS_ROOT || !has('sshd', 'ssh', 'ip'))('over ssh', () => {
  test('ranks use shm within a host and TCP between, past addresses that mislead', async () => {
    const args = ['a b', `it's "$HOME"`, '', '`;\\\n*'];
    const cwd = files({ hosts: 'a slots=2\r\nb:2', args: args.map((arg) => `${arg}\0`).join('') });
    const { code, stdout, stderr } = await onHosts(
      cwd,
      `mapfile -d '' args <args; inuk run --hostfile hosts --record rec app.js well "\${args[@]}" && cat /run/ssh.log`,
    );
    const [facts, ...calls] = stdout.trim().split('\n');
    expect([code, stderr]).toEqual([0, '']);
    expect(JSON.parse(facts)).toEqual({
      sum: 12,
      intact: true,
      hosts: ['a', 'b'],
      links: 'self,shm,tcp,tcp',
      count: 4,
      args,
    });
    // One connection for each host, whose command line holds nothing of the job's.
    expect(calls.toSorted()).toEqual(
      ['a', 'b'].map((host) => expect.stringMatching(` ${host} '[^']*node' '[^']*agent.js'$`)),
    );
    expect(await inuk(cwd, 'replay rec')).toEqual({ code: 0, stdout: `${facts}\n`, stderr: '' });
  });

  test('stdin, the environment and much output pass, with --rsh, --interface and a rank here', async () => {
    const cwd = files({
      'io.js': `import { text } from 'node:stream/consumers';
        import { run } from 'inuktitut';
        await run(async (world) => {
          const input = await world.broadcast(world.rank === 0 ? await text(process.stdin) : '');
          console.log(world.hostOf(world.rank), input.length, process.env.GREETING);
          for (let i = 0; i < 2000; i++) console.error(String(world.rank).repeat(999));
        });`,
      rsh: '#!/bin/sh\necho Welcome; printf unfinished\nhost=$1; shift; exec ip netns exec $host env -i sh -c "$*"',
    });
    const { code, stdout, stderr } = await onHosts(
      cwd,
      `export GREETING='hello there'
      head -c 1000000 /dev/zero | inuk run --hosts b,a --rsh 'sh rsh' --interface lan io.js &&
      echo | inuk run --hosts localhost,b --transport ws --interface 192.0.2.0/24 io.js`,
    );
    expect([code, sortedLines(stdout)], stderr.slice(-999)).toEqual([
      0,
      ['a 1000000', 'b 1', 'b 1000000', 'localhost 1'].map((each) => `${each} hello there`),
    ]);
    expect(stderr.match(/^(0{999}|1{999})$/gm)).toHaveLength(8000);
  });

  test('what goes wrong on a host is said once, with its cause', async () => {
    const { stdout } = await onHosts(
      files(),
      [
        'a,b app.js throws',
        'a,b app.js dies',
        'a,closed app.js well',
        'a,b --transport shm app.js well',
        'a,b --interface none0 app.js well',
        'a,b --interface docker0 app.js well',
      ]
        .map((words) => `inuk run --hosts ${words} 2>&1; echo "[$?]"`)
        .join('\n'),
    );
    expect(stdout.split(/(?<=\]\n)/)).toEqual(
      [
        /^inuk: rank 1 failed:\nError: on purpose\n(.*app\.js.*\n)+\[1\]/,
        /^inuk: rank 1 was killed by SIGKILL.\n\[137\]/,
        /^inuk: cannot start ranks on closed: .*\n.*Connection refused\s+\[1\]/,
        /shared memory does not reach from [ab] to [ab]/,
        /no address on "none0". It has .*lan 192\.0\.2/,
        /rank \d cannot be reached at 198\.51\.100\.1: .*--interface/,
      ].map((text) => expect.stringMatching(text)),
    );
  });

  test('a host that drops off the network fails the job', async () => {
    const job = onHosts(
      files(),
      `(read; ip link set to-b down) <&0 &\nINUK_HOST_SILENCE=5 inuk run --hosts a,b --interface lan app.js computes 40 </dev/null`,
    );
    const pids = (await job.lines(2)).map(Number);
    job.child.stdin.end('\n');
    const { code, stderr } = await job;
    // The agent that was cut off, and its sshd, would wait for many minutes.
    const parentOf = (pid) =>
      Number(/PPid:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
    const isSshd = (pid) => readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('sshd');
    const agents = pids.filter(isAlive).map(parentOf);
    for (const pid of [...agents, ...agents.map(parentOf).filter(isSshd)])
      process.kill(pid, 'SIGKILL');
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^inuk: host b is lost: it has not answered for 5 s/),
    ]);
  });

  test('ranks that compute for longer than that do not', async () => {
    const { code, stdout, stderr } = await onHosts(
      files(),
      'INUK_HOST_SILENCE=5 inuk run --hosts a,b --interface lan app.js computes 8',
    );
    expect([code, stderr, stdout]).toEqual([0, '', expect.stringContaining('"sum":2')]);
  });

  test.each(['INT', 'KILL'])('SIG%s to the launcher leaves no rank behind', async (signal) => {
    const job = onHosts(
      files(),
      `set -m; '${process.execPath}' '${INUK}' run --hosts a,b --interface lan app.js computes 60 </dev/null &\nread; kill -${signal} $!; wait $!`,
    );
    const pids = (await job.lines(2)).map(Number);
    job.child.stdin.end('\n');
    expect((await job).code).toBe(signal === 'INT' ? 130 : 137);
    await expect.poll(() => pids.filter(isAlive), { timeout: 20_000 }).toEqual([]);
  });
});
