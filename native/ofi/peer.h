#pragma once

#include <list>

#include "net/frame_reader.h"
#include "net/stream_link.h"
#include "ofi/control.h"
#include "ofi/shared.h"

namespace inuk::ofi {

/**
 * The link to one rank, and the receiving state for that rank. Frames form a stream of bytes, cut
 * into numbered packets.
 *
 * No frame is sent until a greeting has shown that the fabric reaches the peer: the lower rank
 * sends an empty packet, the higher answers with one, and the lower confirms with a third.
 */
class Peer final : public StreamLink {
 public:
  /** The remote bytes that a window access touches while it is under way. */
  struct Span {
    uint64_t key, begin, end;
    bool writes;
  };
  using Post = std::function<ssize_t(uint64_t address)>;

  Peer(Shared& shared, uint32_t rank, FrameSink& sink);
  ~Peer() override;

  uint32_t rank() const { return rank_; }

  // Any thread may call these.
  bool hasControl();
  int readerCpu() override { return cpu_.load(std::memory_order_relaxed); }
  void watchRoom(std::vector<pollfd>&) override;
  /** Posts a read of a large message. Returns false if it must be tried again later. */
  bool postRead(const Post& post);
  /** Posts a window access, unless it would overtake something or the device refuses it. */
  bool postAccess(const Span& span, const Post& post);

  // Call these with the progress lock held.
  /**
   * Takes the control connection, and returns the descriptor that is readable when `readControl`
   * has work.
   */
  int connect(Fd control);
  void readControl();
  /** Sends the greeting's packets that are due, and returns whether the greeting is complete. */
  bool greet();
  /** Takes a packet from the peer, or ignores it if it lacks the right token. */
  void receive(const PacketHeader& header, Bytes payload);
  /** Ends what `postRead` or `postAccess` began. Throws ERR_PEER_LOST for an error. */
  void finish(int error, const Span* access = nullptr);
  /** Tells the peer to wake this rank before it next posts anything, unless it has been told. */
  void announceSleep();
  /**
   * Wakes the peer if an access has waited too long for it to poll. Returns whether to call again
   * later.
   */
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
   * Whether this rank moves off a CPU that it shares with the peer. Only the lower rank of a pair
   * on one host does: each hears of the other's CPU late, so if both moved they would meet again.
   */
  const bool avoidsItsCpu_;
  /** The CPU on which the peer sent its last packet, or -1. Relaxed: it is only a hint. */
  std::atomic<int> cpu_ = -1;

  // The link's lock guards these.
  std::optional<Control> control_;
  /** The peer's address on the fabric, which is set when its Introduction arrives. */
  std::optional<uint64_t> address_;
  uint64_t theirToken_ = 0;
  bool isGreeted_ = false;
  uint32_t sent_ = 0;
  std::vector<std::unique_ptr<Send>> sends_;
  std::vector<Send*> idleSends_;
  std::list<const Span*> accesses_;
  /** How many reads and accesses have not completed. */
  size_t transfers_ = 0;
  /** Whether the device has refused the last attempt to post. */
  bool isRefused_ = false;
  /** Whether frames wait for `accesses_` to finish. */
  bool areFramesHeld_ = false;
  bool isAsleep_ = false;
  /** When to wake the peer so that it serves `accesses_`, or 0. */
  uint64_t hurryAtNs_ = 0;

  // The progress lock guards these.
  uint64_t ownToken_ = 0;
  FrameReader reader_;
  uint32_t received_ = 0;
  /** Packets that have overtaken an earlier one. */
  std::unordered_map<uint32_t, std::vector<std::byte>> early_;
  /**
   * How long packets have been arriving while the next in sequence is missing, and when the last of
   * them came.
   */
  uint64_t gapNs_ = 0, lastEarlyNs_ = 0;
  bool hasAnnouncedSleep_ = false;
  /**
   * How many times in a row the peer has gone to sleep while it still lacked packets from this
   * rank.
   */
  unsigned emptyWakes_ = 0;
  uint32_t acknowledged_ = 0;
};

}  // namespace inuk::ofi
