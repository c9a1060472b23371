#pragma once

#include <atomic>

#include "engine/link.h"
#include "net/tcp_frame.h"

namespace inuk {

/**
 * The sending half of the connection to one rank, shared by all threads. A lone frame is written
 * at once; the rest of a burst is gathered and written when somebody next makes progress.
 */
class TcpLink final : public Link {
 public:
  /** `passes` counts the engine's rounds of progress; each one ends a burst. */
  TcpLink(Schedule schedule, const std::atomic<uint64_t>& passes)
      : Link(std::move(schedule)), passes_(passes) {}

  void connect(Fd socket);
  bool connected();

  void send(Address from, Address to, Bytes head, Bytes tail) override;
  void watchRoom(std::vector<pollfd>& watched) override;

 private:
  bool drain() override;
  bool inBurst() const;
  bool writeBacklog();
  bool writePiece();
  size_t write(Bytes first, Bytes second, Bytes third, size_t skip);

  const std::atomic<uint64_t>& passes_;
  Fd socket_;
  uint64_t lastWritePass_ = 0;
  uint64_t lastWriteNs_ = 0;
  /** Bytes gathered since the last attempt to write. */
  size_t gathered_ = 0;
  /** How much of the first stream's next piece is on the wire. Nothing may come in between. */
  size_t pieceWritten_ = 0;
};

}  // namespace inuk
