// The addresses, frame layouts and limits that all ranks share. src/wire/frame.ts holds the
// TypeScript side.
#pragma once

#include <cstddef>
#include <cstdint>

namespace inuk {

inline constexpr uint32_t kProtocolVersion = 2;

/** A rank and one of its threads. Thread 0 is the main thread. */
using Address = uint32_t;
inline constexpr unsigned kThreadBits = 10;
inline constexpr uint32_t kMaxRanks = 1 << 20;
/** Frames for this thread are handled in the addon, by whichever thread is making progress. */
inline constexpr uint32_t kEngineThread = (1 << kThreadBits) - 1;
/** The thread that starts and ends the pool's threads. */
inline constexpr uint32_t kPoolManagerThread = kEngineThread - 1;
/**
 * Not a real thread: a frame sent here, within a rank, goes to the first pool thread that is free.
 */
inline constexpr uint32_t kPoolThread = kEngineThread - 2;

constexpr Address addressOf(uint32_t rank, uint32_t thread) { return rank << kThreadBits | thread; }
constexpr uint32_t rankOf(Address address) { return address >> kThreadBits; }
constexpr uint32_t threadOf(Address address) { return address & kEngineThread; }

inline constexpr size_t kMaxFrame = 96 << 10;

struct FrameHeader {
  uint32_t kind;
  uint32_t check;
  double key;
  double argument;
};
/** The header of a frame that has a value. src/wire/payload.ts explains its fields. */
struct ValueHeader {
  enum Form : uint8_t { kUndefined, kNumber, kArray, kEncoded, kRendezvous, kRecord };
  static constexpr uint8_t kNotAnArray = 255;

  uint8_t kind;
  Form form;
  uint8_t arrayKind;
  uint8_t timeHigh;
  uint32_t check;
  double key;
  double argument;
  uint32_t count;
  uint32_t timeLow;
};
static_assert(sizeof(ValueHeader) == 32);
/** The body of a rendezvous request for a typed array. */
struct ArrayRequest {
  double offer, length, encodedBytes, bytes, address;
};
/**
 * The largest array that a receiver copies within its call. Must equal MAX_FETCH_AT_ONCE_BYTES in
 * src/p2p/receiver.ts.
 */
inline constexpr size_t kMaxFetchAtOnce = 512 << 10;
/** The frame kind of a message to a port, which the direct path builds itself. */
inline constexpr uint8_t kPortMessageKind = 37;
/**
 * What flow control charges for a message besides its value's bytes. Must equal MESSAGE_OVERHEAD in
 * src/base/limits.ts.
 */
inline constexpr uint32_t kMessageOverhead = 256;
/** The largest value that travels in its frame, as EAGER_BYTES in src/base/limits.ts. */
inline constexpr size_t kEagerBytes = 65 << 10;

/** Flags in the `check` field of a Spawn frame. */
inline constexpr uint32_t kDedicatedFlag = 2, kKillFlag = 4;

/** A frame from the engine to a JavaScript thread. It is laid out as a FrameHeader. */
struct Notice {
  enum Kind : uint64_t {
    kTaken = 1,
    kFetched = 2,
    kFault = 3,
    kWake = 4,
    kNotified = 5,
    kDemand = 6,
    kKill = 7,
    kCancelled = 8,
    kPoolIdle = 9,
    kAccessed = 10,
    kAccess = 11,
  };
  Kind kind;
  double key;
  double argument = 0;
};

/** The first word of every frame for the engine. */
enum class Op : uint64_t {
  kRequest,
  kData,
  /** The rest of the frame is private to the transports of the two ranks. */
  kTransport,
  kDone,
  kAccess,
  kOfferKeys,
  kPartKeyRequest,
  kPartKey,
};

/** Precedes a piece of a large message. */
struct DataHeader {
  Op op = Op::kData;
  uint64_t pull;
  uint64_t part;
  uint64_t offset;
};

}  // namespace inuk
