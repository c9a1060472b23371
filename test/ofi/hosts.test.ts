// The transport ofi between two hosts, which are network namespaces, and how auto comes to choose it.
import { describe, expect, test } from 'vitest';
import { clusterProject, HAS_HOSTS, onHosts } from '../support/clusters.js';
import { HAS_FABRIC_HEADERS, RXM, strict } from '../support/fabrics.js';
import { inuk } from '../support/project.js';
import { longTest } from '../support/sample.js';

/** A remote shell by which host b gets the variables in $ON_B. */
const RSH = `host=$1; shift; [ $host = b ] || ON_B=
exec ip netns exec $host env $ON_B sh -c "$*"`;
const RUN = "inuk run --hosts a:2,b --rsh 'sh rsh'";

async function tour(flags, env) {
  const cwd = clusterProject({ rsh: RSH });
  const { code, stdout, stderr } = await onHosts(cwd, `${RUN} ${flags} app.js well`, env);
  const facts = code === 0 ? JSON.parse(stdout) : undefined;
  if (facts) expect(facts).toMatchObject({ sum: 6, intact: true, count: 3 });
  return { cwd, stdout, stderr, links: facts?.links };
}

/** Once, though the program calls `run` twice. */
const noticeOf = (why) =>
  expect.stringMatching(RegExp(`^inuk: hosts use TCP, and not libfabric: ${why}.*\\n$`));

describe.skipIf(!HAS_HOSTS || !HAS_FABRIC_HEADERS)('between hosts', () => {
  test('ofi finds the network that joins them, past addresses that mislead, and replays', async () => {
    const { cwd, stdout, stderr, links } = await tour('--transport ofi --record rec', RXM);
    expect([links, stderr]).toEqual(['self,ofi,ofi', '']);
    expect(await inuk(cwd, 'replay rec')).toEqual({ code: 0, stdout, stderr: '' });
  });

  test('auto takes a hardware provider that all have, and keeps shm within a host', async () => {
    const env = strict('verbs;ofi_rxm');
    expect(await tour('--interface lan', env)).toMatchObject({ links: 'self,shm,ofi', stderr: '' });
  });

  longTest.each([
    ['is software', () => RXM, 'on a, libfabric has no hardware provider'],
    [
      'differs',
      () => strict('cxi', { ON_B: 'STRICT_PROVIDER=efa' }),
      'the hosts have no provider in common: a has cxi, and b has efa',
    ],
    [
      'does not open',
      () => strict('cxi', { ON_B: 'STRICT_FAULT=broken' }),
      "on b, libfabric's cxi on lan could not open",
    ],
    [
      'leads nowhere',
      () => strict('cxi', { STRICT_FAULT: 'unplugged' }),
      'on a, nothing arrived from b',
    ],
  ])('auto says so, and uses TCP, where the provider %s', async (_, env, why) => {
    expect(await tour('', env())).toMatchObject({ links: 'self,shm,tcp', stderr: noticeOf(why) });
  });

  longTest('a provider that stays within a host is refused', async () => {
    const { links, stderr } = await tour('--transport ofi', { FI_PROVIDER: 'shm' });
    expect([links, stderr]).toEqual([
      undefined,
      expect.stringMatching(/ERR_FABRIC: .*can reach other hosts/),
    ]);
  });
});
