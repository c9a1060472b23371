// The classes whose instances arrive with their prototype.
import { failure, invalid, messageOf } from '../base/errors.js';
import { OptionNames, warnOnce } from '../base/options.js';

/** The options of {@linkcode registerClass}. */
export interface ClassOptions<T, S> {
  /** Names the class to other threads. Default: the class's own name. */
  name?: string;
  /**
   * Returns what is sent in place of an instance. It needs `decode`. Default: the instance's own
   * enumerable fields.
   */
  encode?: (value: T) => S;
  /** Makes an instance from what `encode` has returned. */
  decode?: (state: S) => T;
}

/** @internal */
export interface RegisteredClass extends ClassOptions<object, unknown> {
  readonly name: string;
  readonly prototype: object;
}

const REGISTER = new OptionNames<ClassOptions<object, unknown>>('registerClass', {
  name: 0,
  encode: 0,
  decode: 0,
});

/** @internal The registered classes, by prototype. */
export const registeredClasses = new Map<object, RegisteredClass>();
const classesByName = new Map<string, RegisteredClass>();
let isRelay = false;

/**
 * Lets instances of a class, errors included, arrive with their prototype. Call it at module level.
 * A receiver that has not registered the class gets `ERR_UNKNOWN_CLASS`.
 *
 * @throws `ERR_DUPLICATE_NAME` if another class has that name.
 * @example
 * class Money {
 *   cents = 250;
 * }
 * registerClass(Money);
 * const price = service('price', () => new Money());
 *
 * console.log((await world.call(0, price)) instanceof Money);
 * // prints: true
 */
export function registerClass<T extends object, S = unknown>(
  type: abstract new (...args: never[]) => T,
  options?: ClassOptions<T, S>,
): void {
  REGISTER.check(options);
  const prototype: unknown = typeof type === 'function' && type.prototype;
  if (typeof prototype !== 'object' || prototype === null)
    throw invalid('the argument of registerClass', 'a class', type);
  const {
    name = type.name,
    encode,
    decode,
  } = (options ?? {}) as unknown as ClassOptions<object, unknown>;
  if (typeof name !== 'string' || name === '')
    throw invalid('the option `name` of a class', 'a non-empty string', name);
  if (encode !== undefined || decode !== undefined) {
    if (typeof encode !== 'function') throw invalid(`encode of ${name}`, 'a function', encode);
    if (typeof decode !== 'function') throw invalid(`decode of ${name}`, 'a function', decode);
  }
  checkKind(name, prototype);
  const known = classesByName.get(name) ?? registeredClasses.get(prototype);
  if (known && (known.name !== name || known.prototype !== prototype)) {
    const which = known.name === name ? 'another' : 'this';
    throw failure(
      'ERR_DUPLICATE_NAME',
      `${which} class is already registered as "${known.name}". Give each class one \`name\` of its own.`,
    );
  }
  if (!encode && /\bthis\.#/.test(Function.prototype.toString.call(type)))
    warnOnce(`the #private members of ${name} do not travel. Register it with encode and decode.`);
  add({ name, prototype, encode, decode });
}

/**
 * Rejects plain objects, plain arrays and typed arrays, whose send paths never look for a class.
 */
function checkKind(name: string, prototype: object): void {
  const typedArrays = Object.getPrototypeOf(Uint8Array.prototype) as object;
  const isPlain = prototype === Object.prototype || prototype === Array.prototype;
  if (!isPlain && !Object.prototype.isPrototypeOf.call(typedArrays, prototype)) return;
  throw failure(
    'ERR_INVALID_ARGUMENT',
    `${name} cannot be registered: plain objects, plain arrays and typed arrays always arrive as such.`,
  );
}

function add(entry: RegisteredClass): RegisteredClass {
  registeredClasses.set(entry.prototype, entry);
  classesByName.set(entry.name, entry);
  return entry;
}

/**
 * @internal Finds a value's registered class. An error falls back to its nearest registered
 * ancestor.
 */
export function classOf(value: object): RegisteredClass | undefined {
  let prototype = Object.getPrototypeOf(value) as object | null;
  if (!(value instanceof Error)) return registeredClasses.get(prototype!);
  while (prototype && !registeredClasses.has(prototype))
    prototype = Object.getPrototypeOf(prototype) as object | null;
  return registeredClasses.get(prototype!);
}

/**
 * @internal Makes this thread accept unknown classes: it does not load the program, and only relays
 * values.
 */
export function relayUnknownClasses(): void {
  isRelay = true;
}

/** @internal Gives the prototype for the fields that have arrived. `value` holds them. */
export function prototypeNamed(name: string, value: object): object {
  const builtIn = Object.getPrototypeOf(value) as object;
  const entry =
    classesByName.get(name) ??
    (isRelay ? add({ name, prototype: Object.create(builtIn) as object }) : undefined);
  if (entry && !entry.decode) return entry.prototype;
  // An error of an unknown class still arrives, since its message matters more than its class.
  if (value instanceof Error) return builtIn;
  throw unknownClass(name);
}

/** @internal */
export function decodeInstance(name: string, state: unknown): object {
  const decode = (classesByName.get(name) ?? (isRelay ? add(boxFor(name)) : undefined))?.decode;
  if (!decode) throw unknownClass(name);
  try {
    return decode(state);
  } catch (error) {
    throw failure('ERR_NOT_CLONEABLE', `decode of ${name} has failed: ${messageOf(error)}`, error);
  }
}

function boxFor(name: string): RegisteredClass {
  const prototype = {};
  return {
    name,
    prototype,
    encode: (box) => (box as { state: unknown }).state,
    decode: (state) => Object.create(prototype, { state: { value: state } }) as object,
  };
}

function unknownClass(name: string): Error {
  return failure(
    'ERR_UNKNOWN_CLASS',
    `an instance of "${name}" has arrived on a thread that has not registered that class as its ` +
      'sender has. Call registerClass at module level, in a module that both load.',
  );
}
