// Vitest runs this first, however it was started: the tests start real jobs from dist/ and build/.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

function build() {
  execFileSync(process.execPath, [join(import.meta.dirname, '../../scripts/setup.js')], {
    stdio: 'inherit',
  });
}

export default function setup(project) {
  build();
  project.onTestsRerun(build);
}
