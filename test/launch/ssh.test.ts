// Jobs on two hosts, which are network namespaces with a real sshd each.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { clusterProject as files, HAS_HOSTS, onHosts } from '../support/clusters.js';
import { HAS_LIBFABRIC, RXM } from '../support/fabrics.js';
import { INUK, inuk, isAlive, program, sortedLines } from '../support/project.js';
import { longTest } from '../support/sample.js';

describe.skipIf(!HAS_HOSTS)('over ssh', () => {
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
      'io.js': program('launch/much-io.js'),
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

  longTest('what goes wrong on a host is said once, with its cause', async () => {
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

  longTest('a host that drops off the network fails the job', async () => {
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

  longTest('ranks that compute for longer than that do not', async () => {
    const { code, stdout, stderr } = await onHosts(
      files(),
      'INUK_HOST_SILENCE=5 inuk run --hosts a,b --interface lan app.js computes 8',
    );
    expect([code, stderr, stdout]).toEqual([0, '', expect.stringContaining('"sum":2')]);
  });

  longTest(
    'so does a rank that is stopped with its window full, or before its first connection',
    async () => {
      const cwd = files({
        'stop.js': program('launch/stopped-rank.js'),
      });
      const runs = ['tcp', 'ws'].flatMap((transport) =>
        ['14 connected', '18'].map(
          (args) =>
            `inuk run --hosts a,b --interface lan --transport ${transport} stop.js ${args} &`,
        ),
      );
      const { stdout, stderr } = await onHosts(cwd, `${runs.join('\n')}\nwait`, {
        INUK_HOST_SILENCE: '5',
      });
      expect(stdout, stderr).toBe('done\n'.repeat(4));
    },
  );

  longTest(
    'ranks that are cut off from each other, but not from the launcher, fail the job',
    async () => {
      const cwd = files({
        'busy.js': program('launch/barriers.js'),
      });
      const isolate =
        'for host in a b; do ip link set to-$host type bridge_slave isolated on; done';
      const overOfi = HAS_LIBFABRIC ? ['ofi busy.js 10'] : [];
      const runs = ['tcp busy.js 10', 'tcp busy.js 60000', 'ws busy.js 10', ...overOfi].map(
        (words) => `inuk run --hosts a,b --interface lan --transport ${words} </dev/null &`,
      );
      const job = onHosts(cwd, `${runs.join('\n')}\nread; ${isolate}; wait`, {
        ...RXM,
        INUK_HOST_SILENCE: '5',
      });
      await job.lines(runs.length);
      job.child.stdin.end('\n');
      expect(
        (await job).stderr.match(/ERR_PEER_LOST: the connection to rank \d was lost/g),
      ).toHaveLength(runs.length);
    },
  );

  longTest('stdin is read only if rank 0 reads it, --env wins, and port= is used', async () => {
    const cwd = files({
      lines: 'one\ntwo\nthree\n',
      hosts: 'a port=2222',
      'env.js':
        'console.log(process.env.PATH, process.env.HOME, process.env.SSH_CONNECTION.split(" ")[3]);',
      'cat.js': `import { readFileSync, writeFileSync } from 'node:fs'; writeFileSync('/dev/stdout', readFileSync('/dev/stdin'));`,
    });
    const loop = 'while read line; do inuk run --hosts a app.js alone; echo $line; done';
    const { stdout, stderr } = await onHosts(
      cwd,
      `${loop} <lines; cat lines | ${loop}
      (read line; inuk run --hosts a cat.js) <lines; (sleep 1; cat lines) | inuk run --hosts a cat.js
      HOME=/mine inuk run --hostfile hosts --env PATH=/nowhere --env HOME env.js`,
    );
    const looped = ['one', 'two', 'three'].map((line) => `child 0 of 1\n${line}\n`).join('');
    expect(stdout, stderr).toBe(
      `${looped}${looped}two\nthree\none\ntwo\nthree\n/nowhere /mine 2222\n`,
    );
  });

  test('SIGTERM is passed on to other hosts, and their ranks save', async () => {
    const job = onHosts(
      files(),
      `node "$INUK" run --hosts a,b save.js </dev/null &\nread; kill $!; wait $!`,
    );
    await job.lines(1);
    job.child.stdin.end('\n');
    const { code, stdout } = await job;
    expect([code, sortedLines(stdout)]).toEqual([
      0,
      ['0 saved after SIGTERM', '1 saved after SIGTERM', 'ready'],
    ]);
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
