// Succeeds if the addon that came in the package loads here, so that the install need not build one.
import { createRequire } from 'node:module';

try {
  createRequire(import.meta.url)('../build/Release/inuktitut.node');
} catch {
  process.exitCode = 1;
}
