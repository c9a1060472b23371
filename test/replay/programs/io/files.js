import { once } from 'node:events';
import fs from 'node:fs';
import * as promises from 'node:fs/promises';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { codeOf, main, same, thrownBy, varying } from './main.js';

async function plainCalls() {
  fs.mkdirSync('out/deep', { recursive: true });
  fs.writeFileSync('out/a', 'one\n', { flag: 'wx' });
  await promisify(fs.appendFile)('out/a', 'two\n');
  await promises.writeFile('out/b', Readable.from(['x', 'y']));
  await promises.copyFile('out/a', 'out/c');
  await promises.cp('out/c', 'out/deep/d');
  fs.renameSync('out/c', 'out/e');
  fs.symlinkSync('a', 'out/link');
  fs.linkSync('out/b', 'out/hard');
  fs.truncateSync('out/e', 3);
  fs.chmodSync('out/e', 0o600);
  same(
    fs.readFileSync('input.txt', 'utf8'),
    await promises.readFile(new URL(`file://${process.cwd()}/out/link`)),
  );
  same(fs.existsSync('input.txt'), await promisify(fs.exists)('none'), fs.readlinkSync('out/link'));
  same(
    fs
      .readdirSync('out', { withFileTypes: true })
      .map((each) => [each.name, each.isDirectory(), each.isSymbolicLink()]),
  );
  same(await codeOf(promises.stat('none')), await codeOf(promisify(fs.readFile)('out')));
  same(
    thrownBy(() => fs.readFile({}, () => {})),
    thrownBy(() => fs.statSync('none')),
    fs.statSync('none', { throwIfNoEntry: false }),
  );
  const stats = await promises.stat('input.txt');
  same(
    stats instanceof fs.Stats,
    stats.isFile(),
    stats.size,
    fs.statSync('input.txt', { bigint: true }).size,
  );
  varying(stats.mtime, stats.ino, fs.statfsSync('.').bfree, fs.realpathSync.native('/'));
  const scratch = await promises.mkdtemp('scratch-');
  fs.writeFileSync(`${scratch}/file`, '');
  varying(scratch);
  await promises.rm(scratch, { recursive: true });
}

async function descriptors() {
  const fd = fs.openSync('out/f', 'w+');
  fs.writeSync(fd, 'abcdefgh', 0);
  const buffer = Buffer.alloc(6, '.');
  same(
    fs.readSync(fd, buffer, 1, 2),
    fs.readSync(fd, buffer, { offset: 4, length: 1 }),
    String(buffer),
  );
  same(await promisify(fs.write)(fd, Buffer.from('XY')));
  same(await promisify(fs.readv)(fd, [Buffer.alloc(2), Buffer.alloc(9)], 0));
  same(
    await new Promise((done) => fs.read(fd, (_, length, bytes) => done([length, bytes.length]))),
  );
  await promisify(fs.close)(fd);

  const file = await promises.open('out/g', 'w+');
  same(
    await file.write('first\nsecond\n', 0),
    await file.read(Buffer.alloc(3), 0, 3, 1),
    (await file.stat()).size,
  );
  for await (const line of file.readLines()) same(line);
  await file.close();
  same(await codeOf(file.stat()));
  const names = [];
  for await (const { name } of await promises.opendir('out')) names.push(name);
  same(names.toSorted());
}

async function streams() {
  const lines = Array.from({ length: 50_000 }, (_, i) => `${i * i}\n`).join('');
  await pipeline([lines], zlib.createGzip(), fs.createWriteStream('out/z'));
  same((await text(fs.createReadStream('out/z').pipe(zlib.createGunzip()))) === lines);
  same(String(await promisify(zlib.brotliDecompress)(await promisify(zlib.brotliCompress)('b'))));
  same(
    await codeOf(promisify(zlib.gunzip)('not gzip')),
    thrownBy(() => zlib.gunzipSync('nor this')),
  );
  same(await codeOf(once(fs.createReadStream('none'), 'open')));
}

async function watchers() {
  const watcher = fs.watch('out');
  fs.writeFileSync('out/watched', '');
  same(await once(watcher, 'change'));
  watcher.close();
  const changed = new Promise((done) =>
    fs.watchFile('out/polled', { interval: 5 }, ({ size }) => size && done(size)),
  );
  setTimeout(() => fs.writeFileSync('out/polled', 'four'), 30);
  same(await changed);
  fs.unwatchFile('out/polled');
}

await main(async () => {
  for (const part of [plainCalls, descriptors, streams, watchers]) await part();
  fs.writeSync(1, 'by descriptor\n');
  fs.unlinkSync('input.txt');
});
