// Fuzz targets for the bytes that another process can send to the addon. fuzz_test.cc mutates the
// samples from a fixed seed, and libfuzzer/main.cc under the guidance of coverage. The sanitizers
// detect the failures.
#pragma once

#include <sys/socket.h>

#include <algorithm>

#include "engine/engine.h"
#include "net/frame_reader.h"

namespace inuk::fuzz {

inline constexpr uint64_t kFirstPart = kEngineThread + 1;

template <class... Pieces>
std::string frame(uint16_t toThread, const Pieces&... pieces) {
  std::string bytes;
  auto append = [&](Bytes more) {
    bytes.append(reinterpret_cast<const char*>(more.data()), more.size());
  };
  append(bytesOf(FramePrefix{(sizeof pieces + ...), 0, toThread}));
  (append(bytesOf(pieces)), ...);
  return bytes;
}

/** Returns a stream with sample frames of the kinds that a peer may send over TCP. */
inline std::string peerSample() {
  std::string stream =
      frame(0, FrameHeader{32, 0, 1, 2}, uint64_t{}) +
      frame(kEngineThread, DataHeader{Op::kData, 1, 0, 0}, std::array<char, 16>{}) +
      frame(kEngineThread, Op::kRequest, uint64_t{1}, uint64_t{7}) +
      frame(kEngineThread, Op::kOfferKeys, uint64_t{2}, RemoteMemory{0, 16, 3}) +
      frame(kEngineThread, Op::kPartKeyRequest, kFirstPart, uint64_t{7}) +
      frame(kEngineThread, Op::kPartKey, kFirstPart, RemoteMemory{0, 16, 3}) +
      frame(0, Notice{Notice::kAccessed, 1, -1});
  for (uint8_t action = Access::kPut; action <= Access::kUnlock; action++) {
    bool isFetch = action > Access::kAccumulate;
    Access access{.action = Access::Action{action},
                  .kind = 3,
                  .reduction = Operator::kSum,
                  .part = kFirstPart,
                  .ticket = 1,
                  .offset = 1,
                  .block = 1,
                  .stride = 2,
                  .first = 0,
                  .count = isFetch ? 1u : 2u};
    stream += frame(kEngineThread, access, uint64_t{5});
  }
  return stream;
}

/**
 * Feeds rank 0 a stream from rank 1, while rank 0 has a window, an offer and a pull. Returns
 * whether it accepted the whole stream. The engine is not started, so it opens no connection.
 */
inline bool takeFromPeer(Bytes stream) {
  std::vector<std::byte> lent(16), into(16);
  auto engine = std::make_unique<Engine>(Handshake::Identity{0, 2, {}});
  engine->router().setPeers({{}, {&engine->open("tcp"), {SocketAddress::tcp("127.0.0.1", 1, 0)}}});
  engine->windows().create(64);
  engine->bulk().offers().add(0, {lent}, false);
  engine->bulk().pull({0, 1, 1, {into}, {0}});
  engine->progress(false);
  FrameReader reader(1, *engine);
  try {
    for (size_t cut = 1; !stream.empty(); cut = cut * 5 % 97) {
      Region space = reader.space();
      size_t size = std::min({cut, space.size(), stream.size()});
      copyTo(space.data(), stream.first(size));
      stream = stream.subspan(size);
      reader.advance(size);
    }
  } catch (const Error&) {
    return false;
  }
  engine->progress(true);
  return !engine->isHalted();
}

/** Returns a valid Hello, followed by a guess at the proof. */
inline std::string strangerSample() {
  const uint32_t words[12] = {0x6b756e69, kProtocolVersion, 1, 0};
  return {reinterpret_cast<const char*>(words), sizeof words};
}

/** Returns whether a listener's handshake accepts a caller that sends `bytes` and hangs up. */
inline bool believesStranger(Bytes bytes) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) != 0) throwSystem("make sockets");
  Fd caller(ends[1]);
  Handshake callee({0, 2, {1, 2}}, Fd(ends[0]), {});
  send(caller.get(), bytes.data(), bytes.size(), 0);
  shutdown(caller.get(), SHUT_WR);
  Handshake::State state;
  while ((state = callee.advance()) == Handshake::State::kUnderWay) {
  }
  return state != Handshake::State::kBroken;
}

}  // namespace inuk::fuzz
