/** Shows one line on the terminal, if stderr is one, in place of the last. With no text, clears it. */
export function showProgress(text = ''): void {
  const { stderr } = process;
  if (stderr.isTTY) stderr.write(`\r\x1b[K${text.slice(0, (stderr.columns || 80) - 1)}`);
}
