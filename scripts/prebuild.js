// Fills prebuilds/ for `npm pack`: an addon for x64 and one for arm64 that need only glibc 2.28, as on
// RHEL 8. Where a toolchain is missing it says so, and this machine's own build stands in for its own.
import { execFileSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { compileAddon } from '../native/compile.js';

process.chdir(join(import.meta.dirname, '..'));

const OLDEST_GLIBC_MINOR = 28;
const TARGETS = {
  x64: { cpu: 'x86_64', conda: 'gxx_impl_linux-64 sysroot_linux-64=2.28' },
  arm64: { cpu: 'aarch64', conda: 'gxx_impl_linux-aarch64 sysroot_linux-aarch64=2.28' },
};
// The addon's copy of libstdc++ must not be mixed with Node's own.
const STATIC = [
  '-static-libstdc++',
  '-static-libgcc',
  '-Wl,--exclude-libs,ALL',
  '-Wl,-Bsymbolic',
  '-Wl,--gc-sections',
];

function onPath(name) {
  return process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
}

/** conda-forge's compiler brings its own glibc. Debian's cross compiler has that of its release. */
function compilerFor(arch) {
  const { cpu } = TARGETS[arch];
  const named = process.env[`INUK_CXX_${arch.toUpperCase()}`];
  if (named) return named.split(' ');
  const found =
    onPath(`${cpu}-conda-linux-gnu-g++`) ??
    (arch === process.arch ? undefined : onPath(`${cpu}-linux-gnu-g++`));
  return found && [found];
}

function glibcMinorOf(path) {
  const versions = readFileSync(path, 'latin1').matchAll(/GLIBC_2\.(\d+)/g);
  return Math.max(...[...versions].map(([, minor]) => Number(minor)));
}

async function build(command, target) {
  const stamp = `build/${target.replaceAll('/', '-')}.stamp`;
  const times = readdirSync('native', { recursive: true }).map(
    (file) => statSync(join('native', file)).mtimeMs,
  );
  const state = JSON.stringify([
    command,
    Math.max(...times),
    String(execFileSync(command[0], ['--version'])),
  ]);
  const stateOf = () => `${state} ${statSync(target).mtimeMs}`;
  if (existsSync(target) && existsSync(stamp) && readFileSync(stamp, 'utf8') === stateOf()) return;
  console.error(`Building ${target}...`);
  // conda-forge's own specs would have the addon search the toolchain's folder for its libraries.
  const specs = String(execFileSync(command[0], ['-dumpspecs']));
  mkdirSync('build', { recursive: true });
  writeFileSync('build/link.specs', `${specs.slice(specs.indexOf('*link_command:')).trim()}\n\n`);
  await compileAddon([...command, '-specs=build/link.specs', ...STATIC], target);
  writeFileSync(stamp, stateOf());
}

for (const [arch, { conda }] of Object.entries(TARGETS)) {
  const target = `prebuilds/linux-${arch}/inuktitut.node`;
  const command = compilerFor(arch);
  const advice = `For one that runs on glibc 2.${OLDEST_GLIBC_MINOR}, put conda-forge's ${conda} on the PATH.`;
  if (command) {
    await build(command, target);
  } else if (arch === process.arch && existsSync('build/Release/inuktitut.node')) {
    mkdirSync(dirname(target), { recursive: true });
    copyFileSync('build/Release/inuktitut.node', target);
  } else {
    rmSync(dirname(target), { recursive: true, force: true });
    console.error(
      `There is no toolchain for ${arch}, so the package has no addon for it. ${advice}`,
    );
    continue;
  }
  const minor = glibcMinorOf(target);
  if (!command || minor > OLDEST_GLIBC_MINOR)
    console.error(
      `The addon for ${arch} needs glibc 2.${minor}${command ? '' : " and this system's libstdc++"}. ${advice}`,
    );
}
