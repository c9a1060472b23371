#!/usr/bin/env bash
# Builds the addon with cmake-js and tests it under the sanitizers. Needs cmake and GoogleTest.
set -euo pipefail
cd "$(dirname "$0")/.."
node scripts/setup.js

build() {
  npx cmake-js compile --log-level error --debug --directory native --out "build/$1" --parallel "$(nproc)" \
    --CDSANITIZE="$2" "${@:3}"
}
# The sanitizers of older compilers cannot place their memory under today's address randomisation.
fixed() { if setarch -R true 2>/dev/null; then setarch -R "$@"; else "$@"; fi; }

build tsan thread --target native-tests
fixed build/tsan/native-tests --gtest_brief=1

build asan address,undefined
fixed build/asan/native-tests --gtest_brief=1

# Real jobs, on the sanitized addon. Node keeps memory to its end, so leaks are not looked for.
# Freed memory in quarantine counts towards the peaks that tests bound, so there is less of it.
sanitized() {
  fixed env INUK_ADDON="$PWD/build/asan/Debug/inuktitut.node" ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=64 \
    LD_PRELOAD="$(c++ -print-file-name=libasan.so) $(c++ -print-file-name=libstdc++.so)" \
    npx vitest run --testNamePattern '^(?!ws, |strict )' test/conformance/conformance test/conformance/fabrics test/threads/kill test/addon "$@"
}
if [[ ${WHOLE:-} == 1 ]]; then
  sanitized test/conformance/replay test/faults/kill test/transport/listeners test/tasks test/remote/node
else
  CASES='every size|into receives|called again|killed holding|freed window|layout|lent' KILL_CYCLES=18 sanitized
fi
