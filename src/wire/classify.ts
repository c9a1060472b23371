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
