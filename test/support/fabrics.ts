// The providers of libfabric that tests run on, each as the variables that choose it.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.js';
import { has } from './system.js';

export const HAS_LIBFABRIC = has('fi_info');
export const HAS_FABRIC_HEADERS =
  HAS_LIBFABRIC && has('c++') && existsSync('/usr/include/rdma/fabric.h');

// By default each rank zeroes 70 MB of receive buffers as it starts.
const FEW_BUFFERS = { FI_OFI_RXM_MSG_RX_SIZE: '128' };

export const RXM = { FI_PROVIDER: 'tcp;ofi_rxm', ...FEW_BUFFERS };
export const SHM_PROVIDER = { FI_PROVIDER: 'shm' };

/** The variables for test/ofi/strict-provider.cc, which this builds if it has changed. */
export function strict(provider, more) {
  const source = join(ROOT, 'test/ofi/strict-provider.cc');
  const library = join(ROOT, 'build/strict-provider.so');
  if (!existsSync(library) || statSync(library).mtimeMs < statSync(source).mtimeMs) {
    const own = `${library}.${process.pid}`;
    mkdirSync(join(ROOT, 'build'), { recursive: true });
    execFileSync('c++', ['-std=c++20', '-shared', '-fPIC', source, '-ldl', '-o', own]);
    renameSync(own, library);
  }
  return { INUK_LIBFABRIC: library, STRICT_PROVIDER: provider, ...FEW_BUFFERS, ...more };
}
