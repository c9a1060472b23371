#pragma once

#include "engine/endpoint.h"

namespace inuk {

/**
 * Waits for the next frame, sleeping as a JavaScript thread does. Throws if none comes in a minute.
 */
inline const Ring::Record& await(Endpoint& endpoint) {
  for (uint64_t deadline = nowNs() + 60'000'000'000; nowNs() < deadline;) {
    if (const Ring::Record* record = endpoint.next(20'000)) return *record;
    if (!endpoint.wasBusy() && endpoint.arm()) endpoint.inbox()->doorbell().wait(60'000);
  }
  throw std::runtime_error("nothing arrived");
}

}  // namespace inuk
