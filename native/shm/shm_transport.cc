// The transport `shm`: a sender maps the receiver's inbox and writes to it, so the transport has
// nothing to poll. A large message is copied straight between the processes where the system
// allows.
#include <bit>
#include <list>

#include "engine/offers.h"
#include "net/socket_transport.h"
#include "shm/shared_copy.h"

namespace inuk {
namespace {

/** Receiver to sender: you may write chunks of this offer. The parts' addresses follow. */
struct Invitation {
  Op op = Op::kTransport;
  uint64_t offer;
  uint32_t slot;
  uint32_t round;
};

/** The receiver's side of a copy straight from the sender's memory. */
class SingleCopy final : public Transfer {
 public:
  SingleCopy(pid_t sender, const Pull& pull) : copy(sender, pull.parts, pull.addresses) {}

  Step advance() override {
    bool moved = copy.readChunk();
    if (!copy.finished()) return moved ? Step::kMoved : Step::kWaiting;
    if (slotsInUse) *slotsInUse &= ~(1u << slot);
    return Step::kOver;
  }

  SharedCopy copy;
  /**
   * Points to the transport's mask of claim slots if the sender has been invited to help, through
   * `slot`.
   */
  uint32_t* slotsInUse = nullptr;
  uint32_t slot = 0;
};

class ShmTransport final : public SocketTransport {
 public:
  /** The setting `singleCopy` is "0" to have large messages go through the rings. */
  ShmTransport(const TransportContext& context, const Settings& settings)
      : SocketTransport(context),
        singleCopy_(!settings.contains("singleCopy") || settings.at("singleCopy") != "0") {}

  InboxLink& link(Address to) override {
    std::lock_guard lock(mutex_);
    auto& link = links_[to];
    if (link) return *link;
    link = router_.makeInboxLink();
    dial(rankOf(to), threadOf(to), [this, &made = *link](std::vector<Fd> descriptors, pid_t owner) {
      router_.connect(made, std::make_shared<Inbox>(std::move(descriptors), owner));
    });
    return *link;
  }

  void watch(uint32_t rank) override {
    link(addressOf(rank, 0));
    dial(rank, Connector::kLivenessLink);
  }

  void borrow(uint32_t rank, uint64_t part, Borrowed borrowed) override {
    dial(rank, part, std::move(borrowed));
  }

  bool isReadyToRead(uint32_t rank) override { return engineInbox(rank) != nullptr; }

  bool canReadNow(uint32_t rank) override {
    Inbox* inbox = engineInbox(rank);
    if (!inbox) return false;
    auto [entry, isNew] = readable_.try_emplace(rank);
    if (isNew) entry->second = singleCopy_ && inbox->ownerIsReadable();
    return entry->second;
  }

  void readNow(uint32_t rank, uint64_t address, Region into) override {
    SharedCopy(engineInbox(rank)->owner(), {into}, {address}).readAll();
  }

  std::unique_ptr<Transfer> startRead(const Pull& pull) override {
    if (!canReadNow(pull.rank)) return nullptr;
    Inbox& sender = *engineInbox(pull.rank);
    auto transfer = std::make_unique<SingleCopy>(sender.owner(), pull);
    invite(*transfer, pull, sender);
    return transfer;
  }

  /** Accepts a receiver's Invitation to write chunks of an offer. */
  void handle(uint32_t rank, Bytes frame) override {
    auto invitation = readAs<Invitation>(frame);
    auto offer = context_.offers.find(invitation.offer);
    if (!canReadNow(rank)) return;
    std::vector<uint64_t> addresses(offer->parts.size());
    Bytes listed = frame.subspan(sizeof invitation);
    if (invitation.slot >= Inbox::kClaimSlots || listed.size() != addresses.size() * 8) {
      throw Error("ERR_PROTOCOL", "a peer sent a malformed invitation.");
    }
    std::memcpy(addresses.data(), listed.data(), listed.size());
    Inbox& receiver = *engineInbox(rank);
    helping_.push_back({offer->id, SharedCopy(receiver.owner(), offer->parts, addresses)});
    helping_.back().copy.join(receiver.claims(invitation.slot), invitation.round);
    router_.addWork(1);
  }

  /** An idle sender writes a chunk for a receiver. A busy one leaves the rest to the receivers. */
  bool progress(bool idle) override {
    for (; !helping_.empty(); helping_.pop_front(), router_.addWork(-1)) {
      if (idle && helping_.front().copy.writeChunk()) return true;
    }
    return false;
  }

  void forgetOffer(uint64_t offer) override {
    size_t removed = helping_.remove_if([&](const Help& help) { return help.offer == offer; });
    if (removed > 0) router_.addWork(-static_cast<int>(removed));
  }

 private:
  struct Help {
    uint64_t offer;
    SharedCopy copy;
  };

  std::vector<int> lend(uint64_t object) override { return context_.lend(object); }

  /** Returns the inbox of a peer's engine, or null until it has been mapped. */
  Inbox* engineInbox(uint32_t rank) { return link(addressOf(rank, kEngineThread)).inbox(); }

  void invite(SingleCopy& transfer, const Pull& pull, Inbox& sender) {
    auto slot = static_cast<uint32_t>(std::countr_one(slotsInUse_));
    if (!transfer.copy.isWorthSharing() || slot == Inbox::kClaimSlots) return;
    slotsInUse_ |= 1u << slot;
    transfer.slotsInUse = &slotsInUse_;
    transfer.slot = slot;
    Invitation invitation{.offer = pull.offer, .slot = slot, .round = ++rounds_[slot]};
    transfer.copy.publish(router_.inbox(kEngineThread)->claims(slot), invitation.round);
    std::vector<uint64_t> addresses;
    for (Region part : pull.parts) addresses.push_back(reinterpret_cast<uint64_t>(part.data()));
    // Only a sender that is polling anyway is of any help. So the push wakes nobody, and it does no
    // harm if a full ring refuses the invitation.
    sender.push(addressOf(router_.rank(), kEngineThread), bytesOf(invitation),
                std::as_bytes(std::span(addresses)), false);
  }

  bool singleCopy_;
  std::mutex mutex_;
  std::unordered_map<Address, std::unique_ptr<InboxLink>> links_;

  // The progress lock guards these.
  std::list<Help> helping_;
  std::unordered_map<uint32_t, bool> readable_;
  uint32_t slotsInUse_ = 0;
  uint32_t rounds_[Inbox::kClaimSlots] = {};
};

const TransportKind kShm("shm", TransportKind::make<ShmTransport>);

}  // namespace
}  // namespace inuk
