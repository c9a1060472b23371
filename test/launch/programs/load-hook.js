// A module hook that changes a string in the compiled text of word.ts. It suits both of Node's kinds of hook.
export function load(url, context, next) {
  const change = (loaded) =>
    url.endsWith('word.ts')
      ? { ...loaded, source: String(loaded.source).replace('"plain"', '"hooked"') }
      : loaded;
  const loaded = next(url, context);
  return loaded.then ? loaded.then(change) : change(loaded);
}
