// The services that this thread has declared.
import type { CallSite } from '../base/call-site.js';
import { failure, invalid } from '../base/errors.js';
import { keyOf, KeyTable } from '../wire/key.js';
import { TRAVEL } from '../wire/tags.js';
import type { Destination } from './receiver.js';

/** `C` is the context that the handler is given. */
export class Declaration<C> {
  readonly key: number;
  /**
   * By rank: the call sites of the first post or call, and of the first spawn. Those are the ones
   * that find a service missing, and capturing a stack for every message would cost more than the
   * message.
   */
  readonly firstMessages: (CallSite | undefined)[] = [];
  readonly firstSpawns: (CallSite | undefined)[] = [];

  constructor(
    readonly name: string,
    readonly handler: (arg: unknown, context: C) => unknown,
    readonly destination: Destination,
  ) {
    this.key = keyOf(name);
  }

  [TRAVEL](): readonly [string, unknown] {
    return ['service', this.name];
  }
}

const declared = new KeyTable<Declaration<never>>();
/** Services that other ranks declare, and that we know of only by name. */
const foreign = new KeyTable<Declaration<never>>();

export function declare(
  name: unknown,
  handler: unknown,
  receive: unknown = 'own',
): Declaration<never> {
  if (typeof name !== 'string' || name === '')
    throw invalid('a service name', 'a non-empty string', name);
  if (typeof handler !== 'function')
    throw invalid(`the handler of "${name}"`, 'a function', handler);
  if (receive !== 'own' && receive !== 'view' && typeof receive !== 'function') {
    throw invalid('receive', "'own', 'view' or a function", receive);
  }
  if (receive === 'view' && handler.constructor.name === 'AsyncFunction') throw asyncView(name);
  const declaration = new Declaration(name, handler as () => unknown, receive as Destination);
  const taken = declared.get(declaration.key);
  if (taken) {
    throw failure('ERR_DUPLICATE_NAME', `a service named "${taken.name}" is already declared.`);
  }
  declared.add(declaration);
  return declaration;
}

export function asyncView(name: string): Error {
  return failure(
    'ERR_INVALID_ARGUMENT',
    `service "${name}" has receive: 'view', which is valid only until the handler returns, ` +
      "so its handler cannot be async. Use 'own'.",
  );
}

export function declaredService<C>(key: number): Declaration<C> | undefined {
  return declared.get(key) as Declaration<C> | undefined;
}

export function serviceNamed(name: string): Declaration<never> {
  const key = keyOf(name);
  const known = declared.get(key) ?? foreign.get(key);
  if (known) return known;
  const missing = (): never => {
    throw unknownService(key, 'this rank');
  };
  const declaration = new Declaration(name, missing, 'own');
  foreign.add(declaration);
  return declaration;
}

/** Returns the declaration for an argument that should be a service, or throws. */
export function toService(service: unknown): Declaration<never> {
  if (service instanceof Declaration) return service;
  const name =
    typeof service === 'object' ? (service as { name?: unknown } | null)?.name : undefined;
  if (typeof name === 'string') return serviceNamed(name);
  throw invalid('the service', 'what service() returned', service);
}

export function serviceNameOf(key: number): string | undefined {
  return (declared.get(key) ?? foreign.get(key))?.name;
}

export function unknownService(key: number, where: string): Error {
  const name = serviceNameOf(key);
  return failure(
    'ERR_UNKNOWN_SERVICE',
    `${where} has no service "${name}". Declare it at module level, before run, on every rank.`,
  );
}

/**
 * Makes the error for a reply from `rank` that it has no such service, with the stack of the
 * original call.
 */
export function missingService(key: number, rank: number, isSpawn: boolean): Error {
  const error = unknownService(key, `${isSpawn ? 'a thread of ' : ''}rank ${rank}`);
  const service = declared.get(key) ?? foreign.get(key);
  const sites = isSpawn ? service?.firstSpawns : service?.firstMessages;
  const site = sites?.[rank];
  if (!site) return error;
  // The program may catch this, and try again from another line.
  queueMicrotask(() => (sites[rank] = undefined));
  return site.lendTo(error);
}
