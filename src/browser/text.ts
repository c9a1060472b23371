// Formats the arguments of console.log, roughly as Node prints them.
const MAX_DEPTH = 3;
const MAX_ITEMS = 100;

function listed(
  open: string,
  items: unknown[],
  close: string,
  show: (item: never) => string,
): string {
  const shown = items.slice(0, MAX_ITEMS).map((item) => show(item as never));
  if (items.length > MAX_ITEMS) shown.push('...');
  return shown.length === 0 ? `${open}${close}` : `${open} ${shown.join(', ')} ${close}`;
}

function inspect(value: unknown, depth: number): string {
  if (typeof value === 'string') return depth === 0 ? value : `'${value}'`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return `[Function: ${value.name}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (value instanceof Date) return value.toJSON();
  if (value instanceof Error || value instanceof RegExp) return String(value);
  const name = value.constructor?.name ?? 'Object';
  if (depth >= MAX_DEPTH) return `[${name}]`;
  const inner = (item: unknown): string => inspect(item, depth + 1);
  if (Array.isArray(value)) return listed('[', value, ']', inner);
  if (value instanceof Set) return listed(`Set(${value.size}) {`, [...value], '}', inner);
  if (value instanceof Map)
    return listed(`Map(${value.size}) {`, [...value], '}', (pair: unknown[]) =>
      pair.map(inner).join(' => '),
    );
  if (ArrayBuffer.isView(value) && !(value instanceof DataView)) {
    const array = value as Uint8Array;
    return listed(`${name}(${array.length}) [`, [...array.subarray(0, MAX_ITEMS + 1)], ']', inner);
  }
  const field = ([key, item]: [string, unknown]): string => `${key}: ${inner(item)}`;
  return listed(name === 'Object' ? '{' : `${name} {`, Object.entries(value), '}', field);
}

export function textOf([...values]: unknown[]): string {
  if (typeof values[0] === 'string' && values.length > 1) {
    const format = values.shift() as string;
    const text = format.replaceAll(/%[sdifjoOc%]/g, (mark) => {
      if (mark === '%%') return '%';
      if (values.length === 0) return mark;
      const value = values.shift();
      return mark === '%c' ? '' : inspect(value, 0);
    });
    values.unshift(text);
  }
  return values.map((value) => inspect(value, 0)).join(' ');
}
