import crypto from 'node:crypto';
import os from 'node:os';
import { promisify } from 'node:util';
import { codeOf, main, same, varying } from './main.js';

const ADD = '0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b';
const hex = (bytes) => Buffer.from(bytes).toString('hex').slice(-16);
const data = Buffer.from('data');

async function keys() {
  const { publicKey, privateKey } = await promisify(crypto.generateKeyPair)('ec', {
    namedCurve: 'P-256',
  });
  const signature = crypto.sign('sha256', data, privateKey);
  same(await promisify(crypto.verify)('sha256', data, publicKey, signature));
  varying(hex(signature), hex(crypto.createSign('sha256').update(data).sign(privateKey)));
  varying(
    publicKey.export({ format: 'jwk' }).x,
    hex(crypto.generateKeySync('aes', { length: 128 }).export()),
  );
  varying(
    hex(await promisify(crypto.randomBytes)(8)),
    await promisify(crypto.randomInt)(1e9),
    await promisify(crypto.randomFill)(new Uint32Array(2)),
  );
  same(
    hex(await promisify(crypto.pbkdf2)('a', 'b', 10, 8, 'sha256')),
    hex(await promisify(crypto.scrypt)('a', 'b', 8)),
  );
  for (const make of [
    () => crypto.createECDH('prime256v1'),
    () => crypto.getDiffieHellman('modp14'),
  ]) {
    const [one, other] = [make(), make()];
    const [first, second] = [one.generateKeys(), other.generateKeys()];
    same(one.computeSecret(second).equals(other.computeSecret(first)));
    varying(hex(first));
  }
}

async function subtleKeys() {
  const { subtle } = globalThis.crypto;
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const pair = await subtle.generateKey(algorithm, false, ['sign', 'verify']);
  const signature = await subtle.sign(algorithm, pair.privateKey, data);
  same(await subtle.verify(algorithm, pair.publicKey, signature, data), pair.publicKey.usages);
  same(
    (await codeOf(subtle.exportKey('jwk', pair.privateKey))) === 'no error',
    hex(await subtle.digest('SHA-1', data)),
  );
  const key = await subtle.generateKey({ name: 'AES-GCM', length: 128 }, true, [
    'encrypt',
    'decrypt',
  ]);
  const cipher = { name: 'AES-GCM', iv: new Uint8Array(12) };
  same(hex(await subtle.decrypt(cipher, key, await subtle.encrypt(cipher, key, data))));
  varying(hex(signature), hex(await subtle.exportKey('raw', key)));
}

async function surroundings() {
  varying(
    process.pid,
    process.memoryUsage().heapUsed,
    process.memoryUsage.rss(),
    process.cpuUsage(),
    os.freemem(),
    os.uptime(),
  );
  varying(
    process.env.SETTING,
    'SETTING' in process.env,
    { ...process.env }.SETTING,
    new Date(0).getHours(),
  );
  process.env.OWN = 1;
  same(process.env.OWN, delete process.env.OWN, process.env.OWN);
  varying(performance.mark('start').startTime, performance.measure('span', 'start').duration);
  same((await WebAssembly.instantiate(Buffer.from(ADD, 'hex'))).instance.exports.add(1, 2));

  const collected = new Promise((done) =>
    (globalThis.registry = new FinalizationRegistry(done)).register({}, 'held'),
  );
  const weak = new WeakRef({});
  const timer = setInterval(globalThis.gc, 5);
  same(weak.deref(), await collected);
  await new Promise((done) => setTimeout(done, 12));
  same(weak.deref());
  clearInterval(timer);
}

await main(async () => {
  for (const part of [keys, subtleKeys, surroundings]) await part();
});
