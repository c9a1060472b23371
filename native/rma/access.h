#pragma once

#include "base/order.h"
#include "base/protocol.h"
#include "rma/elements.h"

namespace inuk {

/** One operation on one rank's part of a window. Over a link, its data follows it. */
struct Access {
  /** src/rma/accessor.ts numbers them alike. */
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
  /** Whether it is the last piece of its operation, and so is answered. */
  uint8_t isLast = 1;
  uint32_t unused = 0;
  uint64_t part;
  uint64_t ticket;
  /** Element i of the data is at `offset + i / block * stride + i % block` in the part. */
  uint64_t offset, block, stride;
  /** The elements of the data that this piece has. */
  uint64_t first, count;
  /** Set in a recorded run. The answer then tells of the use before this one. */
  Order::Use by = {};
};

size_t elementBytes(uint8_t kind);

/**
 * Throws ERR_OUT_OF_BOUNDS, having touched nothing, unless it lies within `memory`. A fetch leaves
 * what it found in `data`, which for a comparison holds the value and then what is expected.
 */
void apply(const Access& access, Region memory, Region data);

}  // namespace inuk
