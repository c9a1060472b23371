#pragma once

#include "base/protocol.h"

namespace inuk {

/** Precedes each frame in a stream of bytes. The stream itself names the two ranks. */
struct FramePrefix {
  uint32_t length;
  uint16_t fromThread;
  uint16_t toThread;
};

}  // namespace inuk
