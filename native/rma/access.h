#pragma once

#include "base/order.h"
#include "base/protocol.h"
#include "rma/elements.h"

namespace inuk {

/** One operation on one rank's part of a window. Over a link, its data follows it. */
struct Access {
  /** The values must match Action in src/engine/addon.ts. */
  enum Action : uint8_t {
    kPut,
    kGet,
    kAccumulate,
    kFetchAdd,
    kCompareExchange,
    kFlush,
    kLock,
    kLockShared,
    kUnlock
  };

  Op op = Op::kAccess;
  Action action;
  uint8_t kind;
  Operator reduction;
  /** Whether this is the last piece of its operation, which the target then answers. */
  uint8_t isLast = 1;
  uint32_t unused = 0;
  uint64_t part;
  uint64_t ticket;
  /** Element i of the data is at `offset + i / block * stride + i % block` in the part. */
  uint64_t offset, block, stride;
  /** The range of the data's elements that this piece carries. */
  uint64_t first, count;
  /**
   * The accessing thread and its logical time, set only in a recorded run. The answer then carries
   * the part's previous use.
   */
  Order::Use by = {};
};

size_t elementBytes(uint8_t kind);

/**
 * Performs an access on `memory`. Throws ERR_OUT_OF_BOUNDS, having touched nothing, unless the
 * access lies within it. A fetch leaves what it found in `data`. For a compare-exchange, `data`
 * holds the new value and then the expected one.
 */
void apply(const Access& access, Region memory, Region data);

}  // namespace inuk
