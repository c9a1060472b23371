// Reads a variable and a file, runs a command and looks up a host.
import { exec, execSync } from 'node:child_process';
import { lookup } from 'node:dns';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { run } from 'inuktitut';

await run(async () => {
  console.log(
    process.env.TOKEN.length,
    fs.readFileSync('package.json').length,
    execSync('true now').length,
  );
  await promisify(exec)('true');
  await promisify(lookup)('localhost');
});
