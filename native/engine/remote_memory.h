#pragma once

#include <cstdint>

namespace inuk {

/** How a peer names memory that a transport has exposed to it. */
struct RemoteMemory {
  uint64_t address;
  uint64_t size;
  uint64_t key;
};

/**
 * Keeps memory exposed to peers for as long as it lives. Destroy it before the memory is freed or
 * reused.
 */
struct Registration {
  virtual ~Registration() = default;
  RemoteMemory remote = {};
};

}  // namespace inuk
