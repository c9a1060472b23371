// How remote ranks are to reach a launcher, checked before anything is started.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { failure, invalid, messageOf } from '../../base/errors.js';

export interface RemoteOptions {
  /** How many more ranks, the last ones, join by the link: tabs, or Node processes elsewhere. */
  remote?: number;
  /** Where they connect, as 'HOST', 'PORT' or 'HOST:PORT'. Default: any free port of 127.0.0.1. */
  listen?: string | number;
  /** The path of a certificate in PEM, for https and wss. */
  cert?: string;
  /** The path of that certificate's key, in PEM. */
  key?: string;
  /** Sites whose pages may join, such as 'https://example.org', besides those on loopback. */
  origin?: string | readonly string[];
  /** Called with the link by which remote ranks join. Default: the link is printed. */
  onLink?: (link: string) => void;
}

/** @internal */
export interface GatewayOptions {
  readonly count: number;
  readonly host: string;
  readonly port: number;
  readonly tls: { readonly cert: Buffer; readonly key: Buffer } | undefined;
  readonly origins: readonly string[];
  readonly onLink: ((link: string) => void) | undefined;
  /** What a tab runs. */
  readonly program: string;
  readonly args: readonly string[];
}

function addressIn(listen: unknown): Pick<GatewayOptions, 'host' | 'port'> {
  const text = /^\d+$/.test(String(listen)) ? `:${listen}` : String(listen);
  const [, bracketed, plain, port = '0'] = /^(?:\[(.+)\]|([^:\s/]*))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? plain ?? (/^[\da-f:]+$/i.test(text) ? text : undefined);
  if (host === undefined || Number(port) > 65535 || !['string', 'number'].includes(typeof listen))
    throw invalid('listen', 'HOST, PORT or HOST:PORT', listen);
  return { host: host || '127.0.0.1', port: Number(port) };
}

function tlsIn({ cert, key }: RemoteOptions, cwd: string): GatewayOptions['tls'] {
  if (cert === undefined && key === undefined) return undefined;
  if (typeof cert !== 'string' || typeof key !== 'string')
    throw failure('ERR_INVALID_ARGUMENT', '--cert and --key go together, and each names a file.');
  try {
    const tls = { cert: readFileSync(resolve(cwd, cert)), key: readFileSync(resolve(cwd, key)) };
    process.getBuiltinModule('node:tls').createSecureContext(tls);
    return tls;
  } catch (error) {
    throw failure('ERR_LAUNCH', `cannot serve with ${cert} and ${key}: ${messageOf(error)}.`);
  }
}

function originIn(given: string): string {
  const origin = URL.canParse(given) ? new URL(given).origin : 'null';
  if (origin !== 'null' || given === 'null') return origin;
  throw invalid('origin', "a site such as 'https://example.org'", given);
}

/** @internal Checks the options. Returns undefined for a job without remote ranks. */
export function gatewayOptionsFor(
  options: RemoteOptions,
  cwd: string,
  program: string,
  args: readonly string[],
): GatewayOptions | undefined {
  const { remote: count, listen = 0, origin = [], onLink } = options;
  if (!count) {
    const idle = (['listen', 'cert', 'key', 'origin'] as const).find(
      (name) => options[name] !== undefined,
    );
    if (idle) throw failure('ERR_INVALID_ARGUMENT', `--${idle} needs --remote.`);
    return undefined;
  }
  if (onLink !== undefined && typeof onLink !== 'function')
    throw invalid('onLink', 'a function', onLink);
  const origins = [origin].flat().map(originIn);
  return { count, ...addressIn(listen), tls: tlsIn(options, cwd), origins, onLink, program, args };
}
