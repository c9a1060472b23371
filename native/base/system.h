// RAII wrappers for operating-system resources, and the addon's only exception type.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>

#include "base/copy.h"

namespace inuk {

using Bytes = std::span<const std::byte>;
using Region = std::span<std::byte>;

/** An error that can reach JavaScript. `code` is one of those in src/base/errors.ts. */
class Error : public std::runtime_error {
 public:
  Error(const char* code, const std::string& message) : std::runtime_error(message), code(code) {}
  const char* code;
};

/** Throws ERR_SYSTEM for the current `errno`. `action` completes "could not ...". */
[[noreturn]] void throwSystem(const std::string& action);

/** Throws ERR_PROTOCOL. */
[[noreturn]] void throwUnknownRequest(uint32_t rank);
/** Throws ERR_PEER_LOST. `detail` is empty, or says what reported the loss. */
[[noreturn]] void throwConnectionLost(uint32_t rank, const std::string& detail = "");

template <class T>
Bytes bytesOf(const T& value) {
  return std::as_bytes(std::span(&value, 1));
}

/** Reads a T from the front of bytes that came from a peer, at any alignment. */
template <class T>
T readAs(Bytes bytes) {
  if (bytes.size() < sizeof(T)) throw Error("ERR_PROTOCOL", "a peer sent a truncated frame");
  T value;
  std::memcpy(&value, bytes.data(), sizeof(T));
  return value;
}

/**
 * Copies `source`, and returns the end of the copy. Unlike memcpy, it accepts an empty span with a
 * null pointer.
 */
inline std::byte* copyTo(std::byte* target, Bytes source) {
  moveBytes(target, source.data(), source.size());
  return target + source.size();
}

uint64_t nowNs();
void fillRandom(void* target, size_t size);
/**
 * Asks for huge pages for memory that is about to be filled, since faulting fresh pages in costs
 * more than the copy.
 */
void preferHugePages(Region memory);

inline void cpuRelax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

/**
 * Prefetches a cache line in exclusive state, so that a later write need not wait for other cores.
 */
inline void prefetchToWrite(const void* address) {
#if defined(__x86_64__)
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd();

  /**
   * Owns the descriptor that a system call has returned, or throws ERR_SYSTEM if the call failed.
   */
  static Fd checked(int fd, const char* action);
  /**
   * Creates a zeroed file in memory. It has no name, so it ends with the processes that hold it.
   */
  static Fd memory(size_t size);

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

class Mapping {
 public:
  Mapping() = default;
  Mapping(Mapping&& other) noexcept : region_(std::exchange(other.region_, {})) {}
  Mapping& operator=(Mapping other) noexcept {
    std::swap(region_, other.region_);
    return *this;
  }
  ~Mapping();

  static Mapping shared(const Fd& file, size_t size);
  static Mapping anonymous(size_t size);

  std::byte* data() const { return region_.data(); }
  size_t size() const { return region_.size(); }

 private:
  Mapping(int flags, int fd, size_t size);
  Region region_;
};

/** An eventfd that wakes a sleeping thread. Any thread of any process that holds it may ring it. */
class Bell {
 public:
  Bell();
  explicit Bell(Fd fd) : fd_(std::move(fd)) {}

  void ring() const;
  void clear() const;
  /** Blocks until the bell rings or the time is up. A ring is cleared before this returns. */
  void wait(double milliseconds) const;
  int fd() const { return fd_.get(); }

 private:
  Fd fd_;
};

}  // namespace inuk
