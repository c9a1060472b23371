// Each export function adds one group of the addon's exports. src/engine/addon.ts gives their
// types.
#pragma once

#include "binding/arguments.h"
#include "engine/engine.h"

namespace inuk {

void exportEngine(Napi::Object exports);
void exportEndpoint(Napi::Object exports);
void exportPool(Napi::Object exports);
void exportLocks(Napi::Object exports);
void exportRma(Napi::Object exports);
void exportMemory(Napi::Object exports);
void exportLaunchers(Napi::Object exports);
void exportProcess(Napi::Object exports);
void exportStdio(Napi::Object exports);

/** Returns the engine with this id. Any thread of the process may call it. */
std::shared_ptr<Engine> engineFrom(Napi::Value id);

}  // namespace inuk
