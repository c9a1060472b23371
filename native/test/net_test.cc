#include <gtest/gtest.h>

#include <numeric>

#include "net/frame_reader.h"
#include "net/siphash.h"

namespace inuk {
namespace {

TEST(SipHash, GivesThePublishedValue) {
  uint8_t message[15];
  std::iota(message, message + 15, 0);
  Secret key{0x0706050403020100, 0x0f0e0d0c0b0a0908};
  EXPECT_EQ(siphash(key, bytesOf(message)), 0xa129ca6149be45e5);
}

struct Sink final : FrameSink {
  std::string log;
  std::string memory = std::string(12, '.');

  void deliver(Address from, uint32_t toThread, Bytes frame) override {
    log += std::to_string(from) + ">" + std::to_string(toThread) + " ";
    log.append(reinterpret_cast<const char*>(frame.data()), frame.size()) += ";";
  }
  Region locate(const DataHeader& header, size_t size) override {
    return std::as_writable_bytes(std::span(memory)).subspan(header.offset, size);
  }
  void pieceReceived(const DataHeader&, size_t) override { log += memory + ";"; }
};

template <class T>
std::string raw(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

void feed(FrameReader& reader, std::string_view bytes, size_t most) {
  while (!bytes.empty()) {
    Region space = reader.space();
    size_t size = std::min({most, space.size(), bytes.size()});
    std::memcpy(space.data(), bytes.data(), size);
    bytes.remove_prefix(size);
    reader.advance(size);
  }
}

std::string sampleStream() {
  return raw(FramePrefix{11, 2, 3}) + "first frame" +
         raw(FramePrefix{sizeof(DataHeader) + 7, kEngineThread, kEngineThread}) +
         raw(DataHeader{Op::kData, 1, 0, 4}) + "a piece" + raw(FramePrefix{10, 0, 0}) +
         "last frame";
}

TEST(FrameReader, ReadsTheSameHoweverTheBytesAreCut) {
  std::string stream = sampleStream();
  for (size_t most = 1; most <= stream.size(); most++) {
    Sink sink;
    FrameReader reader(1, sink);
    feed(reader, stream, most);
    EXPECT_EQ(sink.log, "1026>3 first frame;....a piece.;1024>0 last frame;") << most;
  }
}

TEST(FrameReader, TakesTheSameFromPackets) {
  std::string stream = sampleStream();
  for (size_t most = 1; most <= stream.size(); most++) {
    Sink sink;
    FrameReader reader(1, sink);
    for (size_t at = 0; at < stream.size(); at += most) {
      std::string packet = stream.substr(at, most);
      reader.take(std::as_bytes(std::span(packet)));
    }
    EXPECT_EQ(sink.log, "1026>3 first frame;....a piece.;1024>0 last frame;") << most;
  }
}

TEST(FrameReader, RefusesAnImpossiblePrefix) {
  for (FramePrefix prefix :
       {FramePrefix{kMaxFrame + 1, 0, 0}, {0, 0, 0}, {24, 0, kEngineThread + 1}}) {
    Sink sink;
    FrameReader reader(1, sink);
    EXPECT_THROW(feed(reader, raw(prefix) + std::string(24, 'x'), 100), Error);
  }
}

}  // namespace
}  // namespace inuk
