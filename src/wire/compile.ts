/** Compiles a function. Returns undefined if that is forbidden, as by a content security policy. */
export function compile<F>(parameters: string, body: string): F | undefined {
  try {
    // oxlint-disable-next-line no-new-func -- keys enter the text only through JSON.stringify
    return new Function(parameters, `"use strict";${body}`) as F;
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}
