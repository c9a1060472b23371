#!/usr/bin/env bash
# Usage: fuzz-native.sh [SECONDS]. Needs clang 16 or later, as $CXX or clang++, and its libFuzzer.
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build/fuzz/corpus
node native/unify.js >/dev/null
"${CXX:-clang++}" -std=c++20 -O1 -g -Inative -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
  build/core.cc native/test/libfuzzer/main.cc -o build/fuzz/fuzzer
cd build/fuzz
./fuzzer -max_total_time="${1:-600}" -max_len=2048 -timeout=10 corpus
