// The load hook of a recorded run, for a Node that runs hooks on a thread of their own.
import type { Hook, Loaded } from '../../base/loader.js';
import { rewriteModule } from './rewrite.js';

export const load: Hook<Promise<Loaded>> = async (url, context, next) =>
  rewriteModule(await next(url, context), url);
