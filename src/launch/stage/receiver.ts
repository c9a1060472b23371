// Runs on a host that has only Node, so it is sent as text and imports nothing of the package's. It
// brings the host's copy of a project up to date, and passes the files on to the next host as they come.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import type { AddressInfo } from 'node:net';
import { networkInterfaces, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { gunzipSync } from 'node:zlib';
import type {
  Answer,
  ProjectEntry,
  FileEntry,
  Listen,
  Needs,
  StageOffer,
  Transfer,
} from './messages.js';

// A key that only the two hosts know proves each to the other, and encrypts the files.
const TLS = { ciphers: 'ECDHE-PSK-CHACHA20-POLY1305', maxVersion: 'TLSv1.2' } as const;
const CONNECT_TIMEOUTS_MS = [1000, 4000, 10_000];
const STALL_MS = 120_000;
const [NEWLINE, HEARTBEAT_MS] = [10, 1000];

class Reader {
  private readonly chunks: AsyncIterator<Buffer>;
  private rest: Buffer = Buffer.alloc(0);

  constructor(stream: Readable) {
    this.chunks = stream[Symbol.asyncIterator]();
  }

  /** `lengthOf` says how much of the bytes at hand to take. */
  async take(lengthOf: (bytes: Buffer) => number): Promise<Buffer> {
    const bytes = this.rest.length > 0 ? this.rest : (await this.chunks.next()).value;
    if (!bytes) throw new Error('the files have stopped coming');
    const length = lengthOf(bytes);
    this.rest = bytes.subarray(length);
    return bytes.subarray(0, length);
  }

  async order<T>(): Promise<T> {
    const pieces: Buffer[] = [];
    while (pieces.at(-1)?.at(-1) !== NEWLINE)
      pieces.push(await this.take((bytes) => bytes.indexOf(NEWLINE) + 1 || bytes.length));
    return JSON.parse(Buffer.concat(pieces).toString()) as T;
  }
}

function privateFolder(parent: string): string {
  const uid = process.getuid!();
  const path = join(parent, `inuktitut-stage-${uid}`);
  fs.mkdirSync(path, { recursive: true, mode: 0o700 });
  const stats = fs.lstatSync(path);
  if (stats.isDirectory() && stats.uid === uid && (stats.mode & 0o77) === 0)
    return fs.realpathSync(path);
  throw new Error(`${path} is not a private folder of this user. Remove it, or set INUK_STAGE_DIR`);
}

async function isCurrent(path: string, { size, hash, isExecutable }: FileEntry): Promise<boolean> {
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size !== size || Boolean(stats.mode & 0o100) !== isExecutable)
    return false;
  const sum = createHash('sha256');
  for await (const chunk of fs.createReadStream(path)) sum.update(chunk as Buffer);
  return sum.digest('hex') === hash;
}

/** Removes what was staged earlier and is gone now. Files that ranks have written stay. */
function removeStale(folder: string, entries: readonly ProjectEntry[]): void {
  const list = `${folder}.json`;
  const types = new Map(entries.map(({ path, type }) => [path, type]));
  const earlier: [string, string][] = fs.existsSync(list)
    ? JSON.parse(fs.readFileSync(list, 'utf8'))
    : [];
  for (const [path, type] of earlier.toReversed()) {
    if (types.get(path) === type) continue;
    const place = join(folder, path);
    const holdsResults =
      type === 'folder' &&
      !types.has(path) &&
      fs.existsSync(place) &&
      fs.readdirSync(place).length > 0;
    if (!holdsResults) fs.rmSync(place, { force: true, recursive: true });
  }
  replace(list, (draft) => fs.writeFileSync(draft, JSON.stringify([...types])));
}

/**
 * Replaces a file atomically, since another host may share this folder, and another job may be
 * reading it.
 */
function replace(path: string, write: (draft: string) => void): void {
  const draft = join(dirname(path), `.inuk-${randomUUID()}`);
  write(draft);
  fs.renameSync(draft, path);
}

/** Makes the folders and the links, and gives the indices of the files that must be sent. */
async function compare(folder: string, entries: readonly ProjectEntry[]): Promise<number[]> {
  const needed = [];
  removeStale(folder, entries);
  for (const [index, entry] of entries.entries()) {
    const path = join(folder, entry.path);
    fs.mkdirSync(entry.type === 'folder' ? path : dirname(path), { recursive: true });
    if (entry.type === 'link') replace(path, (draft) => fs.symlinkSync(entry.target, draft));
    else if (entry.type === 'file' && !(await isCurrent(path, entry))) needed.push(index);
  }
  return needed;
}

function endIfStalled(socket: TLSSocket): TLSSocket {
  return socket.setTimeout(STALL_MS, () => socket.destroy(new Error('the transfer has stalled')));
}

async function listen({ key, address }: Listen): Promise<[port: number, source: Promise<Reader>]> {
  const server = createServer({ ...TLS, pskCallback: () => Buffer.from(key!, 'hex') });
  await once(server.listen(0, address), 'listening');
  const source = once(server, 'secureConnection').then(([socket]) => {
    server.close();
    return new Reader(endIfStalled(socket));
  });
  return [(server.address() as AddressInfo).port, source];
}

async function dial({
  host,
  addresses,
  port,
  key,
}: NonNullable<Transfer['next']>): Promise<TLSSocket> {
  const pskCallback = (): { psk: Buffer; identity: string } => ({
    psk: Buffer.from(key, 'hex'),
    identity: 'inuk',
  });
  let why = '';
  for (const timeout of CONNECT_TIMEOUTS_MS) {
    for (const address of addresses) {
      const socket = connect({
        ...TLS,
        host: address,
        port,
        pskCallback,
        checkServerIdentity: () => undefined,
      });
      try {
        await once(
          socket.on('error', () => {}),
          'secureConnect',
          { signal: AbortSignal.timeout(timeout) },
        );
        return endIfStalled(socket);
      } catch (error) {
        why =
          (error as Error).name === 'AbortError' ? 'it does not answer' : (error as Error).message;
        socket.destroy();
      }
    }
  }
  throw new Error(`it cannot reach ${host} at ${addresses.join(' or ')}: ${why}`);
}

/**
 * Reads one file from `source`. Stores it at `path` if that is given, and forwards it to `next` if
 * that is.
 */
async function receive(
  source: Reader,
  entry: FileEntry,
  path: string | undefined,
  next: TLSSocket | undefined,
): Promise<void> {
  const draft = path && join(dirname(path), `.inuk-${randomUUID()}`);
  const file = draft ? fs.openSync(draft, 'wx', entry.isExecutable ? 0o700 : 0o600) : undefined;
  const sum = createHash('sha256');
  try {
    for (let left = entry.size; left > 0;) {
      const bytes = await source.take(() => left);
      left -= bytes.length;
      sum.update(bytes);
      if (next?.destroyed) throw new Error('the next host has hung up');
      const drained = next?.write(bytes) === false ? once(next, 'drain') : undefined;
      if (file !== undefined) fs.writeFileSync(file, bytes);
      await drained;
    }
    if (sum.digest('hex') !== entry.hash)
      throw new Error(
        `${entry.path} has arrived with another checksum. Did it change while it was sent?`,
      );
    if (draft) fs.renameSync(draft, path);
  } finally {
    if (file !== undefined) fs.closeSync(file);
    if (draft) fs.rmSync(draft, { force: true });
  }
}

async function serve(
  input: Reader,
  offer: StageOffer,
  answer: (value: unknown) => void,
): Promise<void> {
  const entries = JSON.parse(
    gunzipSync(Buffer.from(offer.entries, 'base64')).toString(),
  ) as ProjectEntry[];
  const folder = join(privateFolder(offer.parent ?? tmpdir()), offer.name);
  const needed = await compare(folder, entries);
  const publicAddress = process.env.INUK_PUBLIC_ADDRESS || undefined;
  answer({
    folder,
    node: process.execPath,
    needed,
    interfaces: networkInterfaces(),
    publicAddress,
  } satisfies Needs);

  const order = await input.order<Listen>();
  const [port, arrival] = order.key ? await listen(order) : [0, input];
  answer(port);

  const { files, next } = await input.order<Transfer>();
  // Nothing more comes on stdin, and its end means that the launcher has gone.
  if (order.key) input.order().catch(() => process.exit(1));
  const [source, socket] = await Promise.all([arrival, next && dial(next)]);
  const [own, theirs] = [new Set(needed), new Set(next?.files)];
  for (const index of files) {
    const entry = entries[index] as FileEntry;
    await receive(
      source,
      entry,
      own.has(index) ? join(folder, entry.path) : undefined,
      theirs.has(index) ? socket : undefined,
    );
  }
  socket?.end();
  answer(null);
  // The last bytes may still be on their way to the next host.
  await input.order().catch(() => {});
}

const input = new Reader(process.stdin);
const offer = await input.order<StageOffer>();
const say = (answer: Answer): unknown =>
  process.stdout.write(`${offer.mark}${JSON.stringify(answer)}\n`);
process.stdout.on('error', () => process.exit(1));
setInterval(() => say({}), HEARTBEAT_MS);
await serve(input, offer, (value) => say({ value })).catch((error: Error) =>
  say({ error: error.message }),
);
process.stdout.write('', () => process.exit());
