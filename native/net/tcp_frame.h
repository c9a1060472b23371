#pragma once

#include "base/protocol.h"

namespace inuk {

/** Precedes each frame on a TCP connection. The connection itself names the two ranks. */
struct TcpPrefix {
  uint32_t length;
  uint16_t fromThread;
  uint16_t toThread;
};

}  // namespace inuk
