#pragma once

#include <atomic>

#include "base/system.h"

namespace inuk {

/**
 * A queue of records in memory that processes may share: any number of writers, one reader.
 *
 * A record starts on a cache line, with its stamp, so a small message costs the reader one cache
 * miss. The stamp is the record's position mixed with 64 random bits: nothing left by an earlier
 * lap looks like it, so nobody has to clear memory. A record that starts near the end runs on into
 * spare room rather than wrapping.
 */
class Ring {
 public:
  struct Record {
    uint64_t stamp;
    uint32_t length;
    uint32_t source;
    Bytes payload() const { return {reinterpret_cast<const std::byte*>(this + 1), length}; }
  };
  enum class Push { kFull, kDone, kWakeReader };

  /**
   * Returns the bytes that a ring needs. `capacity` is a power of two, and at least four times
   * `largest`, the longest payload.
   */
  static constexpr size_t footprint(size_t capacity, size_t largest) {
    return sizeof(Header) + capacity + sizeOf(largest);
  }

  /** A view of `footprint` bytes. Its creator zeroes them and calls `format` before sharing. */
  Ring(std::byte* memory, size_t capacity)
      : header_(*reinterpret_cast<Header*>(memory)),
        records_(memory + sizeof(Header)),
        capacity_(capacity) {}
  void format() { fillRandom(&header_.salt, sizeof header_.salt); }

  // Any thread may call these.

  /** With `wake` false, a sleeping reader is left asleep. */
  Push push(uint32_t source, Bytes head, Bytes tail, bool wake = true) {
    size_t length = head.size() + tail.size();
    uint64_t position = header_.tail.load(std::memory_order_relaxed);
    do {
      if (!hasRoom(position + sizeOf(length))) return Push::kFull;
      // Sequentially consistent: pairs with `arm`. Either the reader sees this reservation or we
      // see it asleep. Deciding here spares a fence after the payload, which would stall a stream.
    } while (!header_.tail.compare_exchange_weak(position, position + sizeOf(length)));
    bool asleep = wake && claimWakeUp();

    Record& record = at(position);
    copyTo(copyTo(reinterpret_cast<std::byte*>(&record + 1), head), tail);
    record.length = static_cast<uint32_t>(length);
    record.source = source;
    // Release: pairs with the acquire in `peek`, so the payload is visible before the stamp.
    std::atomic_ref(record.stamp).store(position ^ header_.salt, std::memory_order_release);
    // The next record is likely to be as long, so prefetch its cache lines while nobody waits for
    // them.
    prepare(position + sizeOf(length) + kLine, std::min(sizeOf(length), kMaxAhead));
    return asleep ? Push::kWakeReader : Push::kDone;
  }

  /** Prefetches the next record's first cache line, for a writer that is likely to push soon. */
  void prepare() const { prepare(header_.tail.load(std::memory_order_relaxed), kLine); }

  /** Returns true to exactly one caller each time the reader sleeps. That caller must wake it. */
  bool claimWakeUp() { return header_.asleep.load() && header_.asleep.exchange(0); }

  /** Asks `pop` to report freed room. Try `push` once more before sleeping until that report. */
  void wantRoom() { header_.wanted.store(1); }

  /** Whether every reserved record has been popped. */
  bool drained() const {
    return header_.tail.load() == header_.head.load(std::memory_order_relaxed);
  }

  /** The CPU on which the reader last waited for a record, or -1. Relaxed: it is only a hint. */
  int readerCpu() const { return header_.readerCpu.load(std::memory_order_relaxed) - 1; }

  // Only the reader may call these.

  void noteReaderCpu(int cpu) {
    if (readerCpu() != cpu) header_.readerCpu.store(cpu + 1, std::memory_order_relaxed);
  }

  const Record* peek() const {
    uint64_t position = header_.head.load(std::memory_order_relaxed);
    Record& record = at(position);
    uint64_t stamp = std::atomic_ref(record.stamp).load(std::memory_order_acquire);
    return stamp == (position ^ header_.salt) ? &record : nullptr;
  }

  /** Prefetches the rest of a record from `peek`, while JavaScript reads its start. */
  static void fetch(const Record& record) {
    auto* start = reinterpret_cast<const std::byte*>(&record);
    for (size_t at = kLine; at < std::min(sizeOf(record.length), kMaxAhead); at += kLine)
      __builtin_prefetch(start + at);
  }

  /**
   * Prefetches beyond the next record's start, for a reader that lags behind a stream of records.
   */
  void readAhead() const {
    __builtin_prefetch(&at(header_.head.load(std::memory_order_relaxed) + 2 * kLine));
  }

  /**
   * Frees the record that `peek` gave. Returns whether writers are waiting for room, and must be
   * woken.
   */
  bool pop() {
    uint64_t position = header_.head.load(std::memory_order_relaxed);
    uint64_t next = position + sizeOf(at(position).length);
    // A writer waits only on a ring that is three quarters full, so it is enough to check `wanted`
    // each time `head` crosses an eighth of the ring. The common case then needs no fence.
    if ((position ^ next) < capacity_ / 8) {
      // Release: pairs with the load in `hasRoom`, so our reads end before the bytes are reused.
      header_.head.store(next, std::memory_order_release);
      return false;
    }
    // Sequentially consistent: pairs with `wantRoom` followed by `hasRoom`.
    header_.head.store(next);
    return header_.wanted.load() && header_.wanted.exchange(0);
  }

  /** Announces sleep. Returns false, and stays awake, if a record is there or being written. */
  bool arm() {
    header_.asleep.store(1);
    if (drained()) return true;
    disarm();
    return false;
  }
  void disarm() { header_.asleep.store(0, std::memory_order_relaxed); }

 private:
  static constexpr size_t kLine = 64;
  static constexpr size_t kMaxAhead = 2048;
  // The groups of fields are two cache lines apart, because processors prefetch lines in pairs.
  struct Header {
    alignas(2 * kLine) std::atomic<uint64_t> tail;
    /** The writers' cached copy of `head`, which keeps them off the reader's cache line. */
    std::atomic<uint64_t> knownHead;
    alignas(2 * kLine) std::atomic<uint64_t> head;
    alignas(2 * kLine) std::atomic<uint32_t> asleep;
    std::atomic<uint32_t> wanted;
    std::atomic<int32_t> readerCpu;
    uint64_t salt;
  };

  static constexpr size_t sizeOf(size_t length) {
    return (sizeof(Record) + length + kLine - 1) & ~(kLine - 1);
  }
  void prepare(uint64_t position, size_t size) const {
    for (size_t done = 0; done < size; done += kLine) prefetchToWrite(&at(position + done));
  }
  Record& at(uint64_t position) const {
    return *reinterpret_cast<Record*>(records_ + (position & (capacity_ - 1)));
  }
  bool hasRoom(uint64_t end) {
    // Acquire and release hand the reader's `pop` on from one writer to the others.
    if (end <= header_.knownHead.load(std::memory_order_acquire) + capacity_) return true;
    uint64_t head = header_.head.load();
    header_.knownHead.store(head, std::memory_order_release);
    return end <= head + capacity_;
  }

  Header& header_;
  std::byte* records_;
  size_t capacity_;
};

}  // namespace inuk
