// What kind of object a value really is. Its tag alone will not do: a class may choose any.

const CLONED = [
  Map,
  Set,
  Date,
  RegExp,
  ArrayBuffer,
  Number,
  String,
  Boolean,
  BigInt,
  DOMException,
  Error,
];
/** Built-in types that have no tag property. `toString` tells them apart in any realm. */
const UNTAGGED = /^(Date|RegExp|Number|String|Boolean|Error)$/;

/**
 * The name of the built-in type that an object is or extends, and 'Object' for one that is no
 * more than its properties.
 */
export function builtInTypeOf(value: object): string {
  for (const type of CLONED) if (value instanceof type) return type.name;
  if (!(Symbol.toStringTag in value)) {
    const type = Object.prototype.toString.call(value).slice(8, -1);
    return UNTAGGED.test(type) ? type : 'Object';
  }
  // Unlike a class's own, the tag of a built-in type is a constant.
  for (let link: object | null = value; link; link = Object.getPrototypeOf(link) as object | null) {
    const tag = Object.getOwnPropertyDescriptor(link, Symbol.toStringTag);
    if (tag?.writable === false && !Object.isFrozen(link)) return String(tag.value);
  }
  return 'Object';
}

const platformPrototypes = new WeakMap<object, boolean>();
/** Node marks the classes that `postMessage` can copy or move with methods under these symbols. */
const MESSAGING_SYMBOL = /^messaging_(clone|transfer)_symbol$/;

function isPlatformPrototype(prototype: object | null): boolean {
  if (prototype === null) return false;
  let answer = platformPrototypes.get(prototype);
  if (answer !== undefined) return answer;
  const tag: unknown = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  answer =
    tag === 'WebAssembly.Module' ||
    tag === 'WebAssembly.Memory' ||
    tag === 'KeyObject' ||
    prototype === MessagePort.prototype ||
    Object.getOwnPropertySymbols(prototype).some((key) =>
      MESSAGING_SYMBOL.test(key.description!),
    ) ||
    isPlatformPrototype(Object.getPrototypeOf(prototype) as object | null);
  platformPrototypes.set(prototype, answer);
  return answer;
}

/** Whether the object's state lies outside JavaScript, where only `postMessage` can reach it. */
export function isPlatformObject(value: object): boolean {
  // Later versions of Node mark a DOMException too, which the codec sends by itself.
  return (
    isPlatformPrototype(Object.getPrototypeOf(value) as object | null) && !(value instanceof Error)
  );
}
