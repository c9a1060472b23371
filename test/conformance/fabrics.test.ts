// The conformance cases over libfabric.
import { test } from 'vitest';
import {
  HAS_FABRIC_HEADERS,
  HAS_LIBFABRIC,
  RXM,
  SHM_PROVIDER,
  strict,
} from '../support/fabrics.js';
import { sampled, WHOLE } from '../support/sample.js';
import { cases, pass } from './table.js';

// A job of one rank has no transport to differ in.
const between = cases.filter(({ ranks }) => ranks > 1);
const STRICT_PROVIDERS = ['verbs;ofi_rxm', 'cxi', 'efa'];

function run(title, each, isAvailable, env) {
  test.skipIf(each.skip || !isAvailable)(`${title}, ${each.group}: ${each.name}`, ({ signal }) =>
    pass(each, { transport: 'ofi', env: env(), signal }),
  );
}

for (const each of sampled(between, 17)) run('ofi on tcp;ofi_rxm', each, HAS_LIBFABRIC, () => RXM);
for (const each of sampled(between, 29)) run('ofi on shm', each, HAS_LIBFABRIC, () => SHM_PROVIDER);

// What moves memory depends most on the provider. The strict ones take turns at it.
const ofMemory = between.filter(
  ({ group, name }) => ['sizes', 'windows'].includes(group) && !name.includes('GiB'),
);
for (const [index, each] of sampled(ofMemory, 7).entries()) {
  const providers = WHOLE ? STRICT_PROVIDERS : [STRICT_PROVIDERS[index % STRICT_PROVIDERS.length]];
  for (const provider of providers)
    run(`strict ${provider}`, each, HAS_FABRIC_HEADERS, () => strict(provider));
}
