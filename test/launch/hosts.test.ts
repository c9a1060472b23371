import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseHosts, place, readHostfile } from '../../src/launch/hosts.js';
import { candidates, ownAddresses } from '../../src/engine/addresses.js';
import { folder, inuk } from '../support/project.js';

const read = (bytes) =>
  readHostfile(join(folder({ hosts: bytes }), 'hosts'))
    .map(({ host, slots }) => `${host}*${slots}`)
    .join(' ');

test.each([
  ['a slots=4\nb:2\nc', 'a*4 b*2 c*1'],
  ['# all\n\n  a\tslots = 2  max_slots=8 # two\n\t\nb max-slots=3\n', 'a*2 b*3'],
  [
    'a\nb\na : 2\nme@c:2\nd user=you\ne:2 binding=core\nf slots=0',
    'a*1 b*1 a*2 me@c*2 you@d*1 e*2 f*0',
  ],
  [
    '::1\n2001:db8::4\n[2001:db8::4]:2\n2001:db8::5 slots=3\n[::1]\n192.0.2.1:2',
    '::1*1 2001:db8::4*1 2001:db8::4*2 2001:db8::5*3 ::1*1 192.0.2.1*2',
  ],
  ['n[08-10,7]:2\nme@r[1-2]x port=2222', 'n08*2 n09*2 n10*2 n7*2 me@r1x*1 me@r2x*1'],
  ['a:2\r\nb:3\rc\u00a0slots=4', 'a*2 b*3 c*4'],
])('the hostfile %j', (text, expected) => expect(read(text)).toBe(expected));

test('a hostfile reads the same in any encoding', () => {
  const text = 'a slots=2 # café\r\nb:3';
  const encodings = [text, `\ufeff${text}`].flatMap((each) => [
    Buffer.from(each),
    Buffer.from(each, 'utf16le'),
    Buffer.from(each, 'utf16le').swap16(),
  ]);
  for (const bytes of [...encodings, Buffer.from(text, 'latin1')])
    expect(read(bytes)).toBe('a*2 b*3');
});

test.each([
  ['b slots=two', /"two" is no number of slots/],
  ['b:-1', /"-1" is no number/],
  ['b:', /"" is no number/],
  ['b 4', /"4" is not understood/],
  ['b slot=4', /"slot=4" is not understood/],
  ['b:2 slots=2', /slots twice/],
  ['-oProxyCommand=x', /no name or address/],
  ['b[4-1]', /"4-1" is no range/],
  ['b[1-999999999]', /too many hosts/],
  ['b port=ssh', /"ssh" is no port/],
  ['b;c', /no name or address/],
])('the line %j is refused with its number', (line, why) => {
  expect(() => read(`a\n\n${line}\n`)).toThrow(/ERR_INVALID_ARGUMENT: .*hosts, line 3: /);
  expect(() => read(line)).toThrow(why);
});

test('ranks fill the slots in order, and then start again', () => {
  expect(
    place(parseHosts('a:2, b,c:0,a'), 7)
      .map(({ host }) => host)
      .join(''),
  ).toBe('aabaaab');
  expect(() => parseHosts('a:0')).toThrow(/no host that has a slot/);
});

test('--dry-run prints the placement, and starts nothing', async () => {
  const cwd = folder({ hosts: 'a slots=2\nb' });
  const printed = async (words) => (await inuk(cwd, `run --dry-run ${words} app.js`)).stdout;
  expect(await printed('--hostfile hosts')).toBe('0 a\n1 a\n2 b\n');
  expect(await printed('-n 2 --hosts x,y:4')).toBe('0 x\n1 y\n');
  expect(await printed('--hosts n[1,3],m')).toBe('0 n1\n1 n3\n2 m\n');
  expect(await printed('-n 1')).toBe(`0 ${hostname()}\n`);
  expect(await inuk(cwd, 'run --hostfile none app.js')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cannot read the hostfile/),
  });
});

test("addresses on a common network are tried first, and this host's own never", () => {
  const theirs = ['198.51.100.1/24', '2001:db8::2/64', '203.0.113.2/24', '192.0.2.2/24'];
  expect(candidates(theirs, ['198.51.100.1/24', '192.0.2.1/24'])).toEqual([
    '192.0.2.2',
    '203.0.113.2',
    '2001:db8::2',
  ]);
  expect(ownAddresses('127.0.0.0/8')).toEqual(['127.0.0.1/8']);
  expect(() => ownAddresses('nothing0')).toThrow(/no address on "nothing0". It has .*lo 127/);
});
