#pragma once

#include <memory>

#include "engine/transport.h"
#include "net/frame_prefix.h"

namespace inuk {

/** Cuts the bytes of one connection into frames. It does no I/O, and is not thread-safe. */
class FrameReader {
 public:
  FrameReader(uint32_t rank, FrameSink& sink) : rank_(rank), sink_(sink) {}

  /**
   * Returns where to write the next bytes. Within a piece of a large message, that is the
   * receiver's own memory.
   */
  Region space();
  /** Takes `size` bytes written to `space()`. Throws ERR_PROTOCOL on bytes that make no sense. */
  void advance(size_t size);
  /**
   * Takes bytes that lie outside `space()`. Whole frames among them are delivered without a copy.
   */
  void take(Bytes bytes);

 private:
  static constexpr size_t kBuffer = 2 * kMaxFrame;

  /** Returns how many bytes it used, or 0 if it needs more. */
  size_t parse(Bytes bytes);
  void fillPiece(size_t size);

  uint32_t rank_;
  FrameSink& sink_;
  std::unique_ptr<std::byte[]> buffer_ = std::make_unique_for_overwrite<std::byte[]>(kBuffer);
  size_t filled_ = 0;
  DataHeader piece_{};
  size_t pieceSize_ = 0;
  Region pieceRest_;
};

}  // namespace inuk
