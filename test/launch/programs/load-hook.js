// A module hook that changes a string in the compiled text of word.ts.
export async function load(url, context, next) {
  const loaded = await next(url, context);
  if (!url.endsWith('word.ts')) return loaded;
  return { ...loaded, source: String(loaded.source).replace('"plain"', '"hooked"') };
}
