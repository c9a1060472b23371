#pragma once

#include <array>
#include <bit>

#include "base/system.h"

namespace inuk {

using Secret = std::array<uint64_t, 2>;

/**
 * SipHash-2-4, the keyed hash with which peers prove that they know the job's secret. Node's own
 * OpenSSL is no part of Node-API, and the handshake must run while JavaScript cannot.
 */
inline uint64_t siphash(const Secret& key, Bytes message) {
  uint64_t a = key[0] ^ 0x736f6d6570736575, b = key[1] ^ 0x646f72616e646f6d;
  uint64_t c = key[0] ^ 0x6c7967656e657261, d = key[1] ^ 0x7465646279746573;
  auto mix = [&](int rounds) {
    while (rounds-- > 0) {
      a += b, b = std::rotl(b, 13) ^ a, a = std::rotl(a, 32);
      c += d, d = std::rotl(d, 16) ^ c;
      a += d, d = std::rotl(d, 21) ^ a;
      c += b, b = std::rotl(b, 17) ^ c, c = std::rotl(c, 32);
    }
  };
  auto absorb = [&](uint64_t word) { d ^= word, mix(2), a ^= word; };

  uint64_t last = static_cast<uint64_t>(message.size()) << 56;
  for (; message.size() >= 8; message = message.subspan(8)) absorb(readAs<uint64_t>(message));
  copyTo(reinterpret_cast<std::byte*>(&last), message);
  absorb(last);
  c ^= 0xff;
  mix(4);
  return a ^ b ^ c ^ d;
}

}  // namespace inuk
