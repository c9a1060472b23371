const MAX_DEPTH = 3;
/** The size of a longer array is estimated from this many items. */
const SAMPLES = 4;
const SCALAR_BYTES = 8;

/** Roughly how many bytes a value takes. It is quick, and calls no getter of the program's. */
export function weigh(value: unknown, depth = 0): number {
  if (typeof value === 'string') return SCALAR_BYTES + value.length;
  if (typeof value !== 'object' || value === null) return SCALAR_BYTES;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
  if (depth === MAX_DEPTH) return SCALAR_BYTES;
  let bytes = 0;
  if (Array.isArray(value)) {
    const samples = Math.min(value.length, SAMPLES);
    for (let i = 0; i < samples; i++) bytes += weigh(value[i], depth + 1);
    return samples === 0 ? SCALAR_BYTES : Math.ceil((bytes * value.length) / samples);
  }
  if (value instanceof Map || value instanceof Set)
    return SCALAR_BYTES + value.size * weigh(value.values().next().value, depth + 1);
  for (const key of Object.keys(value))
    bytes += weigh(Object.getOwnPropertyDescriptor(value, key)!.value, depth + 1);
  return SCALAR_BYTES + bytes;
}
