#include "binding/exports.h"

static Napi::Object initialize(Napi::Env, Napi::Object exports) {
  inuk::exportEngine(exports);
  inuk::exportEndpoint(exports);
  inuk::exportPool(exports);
  inuk::exportLocks(exports);
  inuk::exportRma(exports);
  inuk::exportMemory(exports);
  inuk::exportLaunchers(exports);
  inuk::exportProcess(exports);
  inuk::exportStdio(exports);
  return exports;
}

NODE_API_MODULE(inuktitut, initialize)
