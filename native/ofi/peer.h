#pragma once

#include <list>

#include "net/frame_reader.h"
#include "net/stream_link.h"
#include "ofi/control.h"
#include "ofi/shared.h"

namespace inuk::ofi {

/**
 * The link to one rank, and what has come from it. Its frames form a stream of bytes, cut into
 * numbered packets.
 *
 * Nothing is sent until the fabric is known to lead to that rank. The lower rank sends an empty
 * packet, the higher answers with one, and the lower confirms with a third.
 */
class Peer final : public StreamLink {
 public:
  /** A window access, while it is under way. */
  struct Span {
    uint64_t key, begin, end;
    bool writes;
  };
  using Post = std::function<ssize_t(uint64_t address)>;

  Peer(Shared& shared, uint32_t rank, FrameSink& sink);
  ~Peer() override;

  uint32_t rank() const { return rank_; }

  // Any thread.
  bool hasControl();
  int readerCpu() override { return cpu_.load(std::memory_order_relaxed); }
  void watchRoom(std::vector<pollfd>&) override;
  /** Posts a read of a large message. False if that must be tried again later. */
  bool postRead(const Post& post);
  /** Posts a window access, unless it would overtake something or the device refuses it. */
  bool postAccess(const Span& span, const Post& post);

  // With the progress lock held.
  /** Returns the descriptor that is readable when `readControl` has work. */
  int connect(Fd control);
  void readControl();
  /** Moves the opening packets on, and returns whether they are done. */
  bool greet();
  /** Ignores a packet that lacks the token. */
  void receive(const PacketHeader& header, Bytes payload);
  /** Ends what `postRead` or `postAccess` began. Throws ERR_PEER_LOST for an error. */
  void finish(int error, const Span* access = nullptr);
  /** Tells the rank to wake this one before it next posts anything, unless it has been told. */
  void announceSleep();
  /** Wakes the rank if an access has waited for it. Returns whether to ask again later. */
  bool hurryAccesses(uint64_t nowNs);

 private:
  class Send;

  size_t writeRuns(std::span<iovec> runs, size_t size) override;
  bool sendPacket(std::span<iovec> runs, size_t size);
  bool wasPosted(ssize_t status);
  void wake();
  void finishSend(Send& send, int error);
  void takeIntroduction(const Control::Introduction& introduction);
  void takeSleep(const Control::Signal& signal);
  void noteCompletion(int error);
  [[noreturn]] void throwFailed(ssize_t error) const;
  [[noreturn]] void throwUnreachable() const;

  Shared& shared_;
  const uint32_t rank_;
  /**
   * Whether to leave the CPU of the rank, which is on this host. Each side hears of the other's CPU
   * late, so if both moved they would meet again.
   */
  const bool avoidsItsCpu_;
  /** Where the rank sent its last packet, or -1. Relaxed: a hint. */
  std::atomic<int> cpu_ = -1;

  // With the link's lock held.
  std::optional<Control> control_;
  /** Set by the rank's introduction. */
  std::optional<uint64_t> address_;
  uint64_t theirToken_ = 0;
  bool isGreeted_ = false;
  uint32_t sent_ = 0;
  std::vector<std::unique_ptr<Send>> sends_;
  std::vector<Send*> idleSends_;
  std::list<const Span*> accesses_;
  /** Reads and accesses that have not completed. */
  size_t transfers_ = 0;
  /** Whether the device has refused the last attempt to post. */
  bool isRefused_ = false;
  /** Whether frames wait for `accesses_` to finish. */
  bool areFramesHeld_ = false;
  bool isAsleep_ = false;
  /** When to wake the rank for the sake of `accesses_`, or 0. */
  uint64_t hurryAtNs_ = 0;

  // With the progress lock held.
  uint64_t ownToken_ = 0;
  FrameReader reader_;
  uint32_t received_ = 0;
  /** Packets that have overtaken an earlier one. */
  std::unordered_map<uint32_t, std::vector<std::byte>> early_;
  /** For how long packets have been arriving without the next one, and when the last did. */
  uint64_t gapNs_ = 0, lastEarlyNs_ = 0;
  bool hasAnnouncedSleep_ = false;
  /** How often in a row the rank has gone to sleep without packets that this one has sent. */
  unsigned fruitlessWakes_ = 0;
  uint32_t acknowledged_ = 0;
};

}  // namespace inuk::ofi
