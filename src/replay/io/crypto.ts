// Records the functions of `crypto` that draw random numbers or work in the background.
import crypto, { KeyObject, type webcrypto, X509Certificate } from 'node:crypto';
import { LoggedAction } from '../../core/hooks.js';
import { type Callable, replace, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';
import { addPacker } from '../results.js';
import { type CallSpec, recordedCallback, recordedPromise, recordedSync } from './calls.js';

const RANDOM =
  'generateKeySync generateKeyPairSync generatePrimeSync publicEncrypt encapsulate sign'.split(' ');
const IN_THE_BACKGROUND = (
  'argon2 checkPrime decapsulate diffieHellman encapsulate generateKey generatePrime hkdf pbkdf2 ' +
  'randomBytes randomInt scrypt sign verify'
).split(' ');
/** The other methods of `subtle` give the same in every run, so a replay calls them again. */
const RANDOM_IN_SUBTLE = ['sign', 'encrypt', 'wrapKey', 'encapsulateBits'];
const PUBLIC_USAGES = /^(encrypt|verify|wrapKey|encapsulate)/;
const KEY_FORMATS = { public: 'spki', private: 'pkcs8' } as const;

function addCryptoPackers(): void {
  addPacker<KeyObject>('KeyObject', {
    handles: (value) => value instanceof KeyObject,
    pack: (key) => [
      key.type,
      key.type === 'secret'
        ? key.export()
        : key.export({ format: 'der', type: KEY_FORMATS[key.type] }),
    ],
    unpack([type, key]: [string, Buffer]) {
      if (type === 'secret') return crypto.createSecretKey(key);
      return type === 'public'
        ? crypto.createPublicKey({ key, format: 'der', type: 'spki' })
        : crypto.createPrivateKey({ key, format: 'der', type: 'pkcs8' });
    },
  });
  addPacker<X509Certificate>('X509Certificate', {
    handles: (value) => value instanceof X509Certificate,
    pack: ({ raw }) => raw,
    unpack: (raw: Buffer) => new X509Certificate(raw),
  });
}

/** Records the private key of a key exchange, from which a replay computes the public key. */
function recordKeyExchanges(journal: Journal): void {
  for (const { prototype } of [crypto.ECDH, crypto.DiffieHellman]) {
    replace(
      prototype,
      'generateKeys',
      (real) =>
        function (...args) {
          const generate = (): Buffer => (real.call(this), this.getPrivateKey());
          this.setPrivateKey(recordedSync(journal, 'crypto.generateKeys', generate)());
          return this instanceof crypto.ECDH ? this.getPublicKey(...args) : real.apply(this, args);
        },
    );
  }
  // A group's key cannot be set, so the program gets an object of the general class.
  for (const name of ['getDiffieHellman', 'createDiffieHellmanGroup']) {
    wrapExport(crypto, name, (real) => (group) => {
      const known = real(group);
      return crypto.createDiffieHellman(known.getPrime(), known.getGenerator());
    });
  }
  wrapExport(crypto, 'createDiffieHellman', (real) => (size, ...rest) => {
    if (typeof size !== 'number') return real(size, ...rest);
    const prime = (): Buffer => real(size, ...rest).getPrime();
    return real(recordedSync(journal, 'crypto.createDiffieHellman', prime)(), ...rest);
  });
}

function recordSubtle(journal: Journal): void {
  const { subtle } = crypto;
  const prototype: object = Object.getPrototypeOf(subtle);
  const [generateKey, exportKey] = ['generateKey', 'exportKey'].map((name) =>
    (Reflect.get(prototype, name) as Callable).bind(subtle),
  );
  for (const name of Object.getOwnPropertyNames(prototype)) {
    if (name === 'constructor' || name === 'generateKey') continue;
    replace(prototype, name, (real) => {
      if (RANDOM_IN_SUBTLE.includes(name)) return recordedPromise(journal, `subtle.${name}`, real);
      return function (...args) {
        return journal.inOrder(
          LoggedAction.Io,
          muted(async () => real.apply(this, args)),
        );
      };
    });
  }

  // A key cannot be made from its bytes within a turn, so both runs import the generated one.
  const generate = recordedPromise(journal, 'subtle.generateKey', async (algorithm, usages) => {
    const made = await generateKey(algorithm, true, usages);
    const keys = made.privateKey ? [made.publicKey, made.privateKey] : [made];
    return Promise.all(keys.map((key) => exportKey('jwk', key)));
  });
  replace(prototype, 'generateKey', () => async (algorithm, extractable, usages) => {
    const [first, second]: webcrypto.JsonWebKey[] = await generate(algorithm, usages);
    const load = (key: webcrypto.JsonWebKey, isPublic?: boolean): Promise<unknown> => {
      const own = [...usages].filter(
        (usage) => isPublic === undefined || PUBLIC_USAGES.test(usage) === isPublic,
      );
      return subtle.importKey('jwk', key, algorithm, isPublic || extractable, own);
    };
    if (!second) return load(first);
    return { publicKey: await load(first, true), privateKey: await load(second, false) };
  });
}

export function recordCrypto(journal: Journal): void {
  addCryptoPackers();
  const withCallback =
    (name: string, call?: CallSpec) =>
    (other: Callable): Callable => {
      const recorded = recordedCallback(journal, `crypto.${name}`, other, call);
      return (...args) => (typeof args.at(-1) === 'function' ? recorded : other)(...args);
    };
  for (const name of RANDOM)
    wrapExport(crypto, name, (real) => recordedSync(journal, `crypto.${name}`, real));
  for (const name of IN_THE_BACKGROUND) wrapExport(crypto, name, withCallback(name));
  wrapExport(crypto, 'generateKeyPair', withCallback('generateKeyPair', { hasSeveral: true }));
  const bytesOf = (target: ArrayBuffer | ArrayBufferView): Buffer =>
    ArrayBuffer.isView(target)
      ? Buffer.from(target.buffer, target.byteOffset, target.byteLength)
      : Buffer.from(target);
  const fills: CallSpec = {
    keep: bytesOf,
    give: (bytes, [target]) => (bytesOf(target).set(bytes), target),
  };
  wrapExport(crypto, 'randomFill', withCallback('randomFill', fills));
  replace(crypto.Sign.prototype, 'sign', (real) => recordedSync(journal, 'crypto.sign', real));
  recordKeyExchanges(journal);
  recordSubtle(journal);
}
