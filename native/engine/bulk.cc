#include "engine/bulk.h"

#include <bit>

namespace inuk {
namespace {

/** Receiver to sender: stream this offer. */
struct Request {
  Op op = Op::kRequest;
  uint64_t offer;
  uint64_t pull;
};

/** Receiver to sender: you may write chunks of this offer. The parts' addresses follow. */
struct Invitation {
  Op op = Op::kHelp;
  uint64_t offer;
  uint32_t slot;
  uint32_t round;
};

/** Receiver to sender: this offer has been copied. */
struct Done {
  Op op = Op::kDone;
  uint64_t offer;
};

}  // namespace

uint64_t Bulk::pull(Pull pull) {
  // Within a process no system call stands between a wrong address and a crash.
  if (pull.rank == router_.rank()) pull.addresses = offers_.claim(pull.offer, pull.parts);
  for (Region part : pull.parts) preferHugePages(part);
  std::lock_guard lock(mutex_);
  uint64_t id = nextId_++;
  requested_.push_back(&pulls_.emplace(id, Active{id, std::move(pull)}).first->second);
  work_++;
  return id;
}

bool Bulk::isPullingFor(uint32_t thread) {
  std::lock_guard lock(mutex_);
  return std::ranges::any_of(pulls_, [&](auto& each) { return each.second.pull.thread == thread; });
}

bool Bulk::usesLentMemory() {
  if (offers_.borrowsFrom(std::nullopt)) return true;
  std::lock_guard lock(mutex_);
  return !pulls_.empty();
}

void Bulk::handle(uint32_t rank, Bytes frame) {
  switch (readAs<Op>(frame)) {
    case Op::kRequest: {
      auto request = readAs<Request>(frame);
      auto offer = offers_.find(request.offer);
      Stream stream(request.pull, offer->parts, [this, offer] { release(*offer); });
      return router_.link(addressOf(rank, kEngineThread)).stream(std::move(stream));
    }
    case Op::kData: {
      auto header = readAs<DataHeader>(frame);
      Bytes data = frame.subspan(sizeof header);
      copyTo(locate(header, data.size()).data(), data);
      return landed(header, data.size());
    }
    case Op::kHelp:
      return accept(rank, frame);
    case Op::kDone: {
      uint64_t id = readAs<Done>(frame).offer;
      work_ -= helping_.remove_if([&](const Help& help) { return help.offer == id; });
      return release(*offers_.find(id));
    }
    default:
      throw Error("ERR_PROTOCOL", "rank " + std::to_string(rank) + " sent an unknown request.");
  }
}

Region Bulk::locate(const DataHeader& header, size_t size) {
  Active& active = find(header.pull);
  const auto& parts = active.pull.parts;
  if (header.part >= parts.size() || header.offset > parts[header.part].size() ||
      size > parts[header.part].size() - header.offset || size > active.missing) {
    throw Error("ERR_PROTOCOL", "a peer sent more of a message than it announced.");
  }
  return parts[header.part].subspan(header.offset, size);
}

void Bulk::landed(const DataHeader& header, size_t size) {
  if ((find(header.pull).missing -= size) == 0) land(header.pull);
}

bool Bulk::canRead(uint32_t rank) {
  Inbox* sender = rank == router_.rank() ? nullptr : router_.engineInbox(rank);
  return sender && canCopyWith(rank, *sender);
}

void Bulk::readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into) {
  SharedCopy(router_.engineInbox(rank)->owner(), {into}, {address}).readAll();
  router_.sendToEngine(rank, bytesOf(Done{.offer = offer}));
}

bool Bulk::advance(bool idle) {
  if (!hasWork()) return false;
  {
    std::lock_guard lock(mutex_);
    driven_.splice(driven_.end(), requested_);
  }
  for (auto each = driven_.begin(); each != driven_.end(); ++each) {
    Step step = advance(**each);
    if (step == Step::kWaiting) continue;
    if (step == Step::kOver) {
      driven_.erase(each);
      work_--;
    }
    return true;
  }
  if (idle) return help();
  work_ -= helping_.size();
  helping_.clear();
  return false;
}

Bulk::Step Bulk::advance(Active& active) {
  if (!active.copy) {
    if (!start(active)) return Step::kWaiting;
    return active.copy ? Step::kMoved : Step::kOver;
  }
  bool moved = active.copy->readChunk();
  if (!active.copy->finished()) return moved ? Step::kMoved : Step::kWaiting;
  if (active.slot) slotsInUse_ &= ~(1u << *active.slot);
  router_.sendToEngine(active.pull.rank, bytesOf(Done{.offer = active.pull.offer}));
  land(active.id);
  return Step::kOver;
}

bool Bulk::start(Active& active) {
  const Pull& pull = active.pull;
  if (pull.rank == router_.rank()) {
    active.copy.emplace(0, pull.parts, pull.addresses);
    return true;
  }
  Inbox* sender = router_.engineInbox(pull.rank);
  if (!sender && router_.sharesMemory(pull.rank)) return false;
  if (sender && canCopyWith(pull.rank, *sender)) {
    active.copy.emplace(sender->owner(), pull.parts, pull.addresses);
    invite(active, *sender);
    return true;
  }
  for (Region part : pull.parts) active.missing += part.size();
  router_.sendToEngine(pull.rank, bytesOf(Request{.offer = pull.offer, .pull = active.id}));
  return true;
}

void Bulk::invite(Active& active, Inbox& sender) {
  auto slot = static_cast<uint32_t>(std::countr_one(slotsInUse_));
  if (!active.copy->isWorthSharing() || slot == Inbox::kClaimSlots) return;
  active.slot = slot;
  slotsInUse_ |= 1u << slot;
  Invitation invitation{.offer = active.pull.offer, .slot = slot, .round = ++rounds_[slot]};
  active.copy->publish(router_.inbox(kEngineThread)->claims(slot), invitation.round);
  std::vector<uint64_t> addresses;
  for (Region part : active.pull.parts)
    addresses.push_back(reinterpret_cast<uint64_t>(part.data()));
  // Only a sender that is polling anyway is of any help, so nobody is woken, and a full ring is
  // no loss.
  sender.push(addressOf(router_.rank(), kEngineThread), bytesOf(invitation),
              std::as_bytes(std::span(addresses)), false);
}

void Bulk::accept(uint32_t rank, Bytes frame) {
  auto invitation = readAs<Invitation>(frame);
  auto offer = offers_.find(invitation.offer);
  Inbox* receiver = router_.engineInbox(rank);
  if (!receiver || !canCopyWith(rank, *receiver)) return;
  std::vector<uint64_t> addresses(offer->parts.size());
  Bytes listed = frame.subspan(sizeof invitation);
  if (invitation.slot >= Inbox::kClaimSlots || listed.size() != addresses.size() * 8) {
    throw Error("ERR_PROTOCOL", "a peer sent a malformed invitation.");
  }
  std::memcpy(addresses.data(), listed.data(), listed.size());
  helping_.push_back({offer->id, SharedCopy(receiver->owner(), offer->parts, addresses)});
  helping_.back().copy.join(receiver->claims(invitation.slot), invitation.round);
  work_++;
}

bool Bulk::help() {
  for (; !helping_.empty(); helping_.pop_front(), work_--) {
    if (helping_.front().copy.writeChunk()) return true;
  }
  return false;
}

void Bulk::land(uint64_t id) {
  std::unique_lock lock(mutex_);
  auto ended = pulls_.extract(id);
  lock.unlock();
  router_.notify(ended.mapped().pull.thread, {Notice::kFetched, static_cast<double>(id)});
}

void Bulk::release(Offers::Offer& offer) {
  offers_.remove(offer);
  router_.notify(offer.thread, {Notice::kTaken, static_cast<double>(offer.id)});
}

bool Bulk::canCopyWith(uint32_t rank, Inbox& inbox) {
  auto [entry, isNew] = readable_.try_emplace(rank);
  if (isNew) entry->second = singleCopy_ && inbox.ownerIsReadable();
  return entry->second;
}

Bulk::Active& Bulk::find(uint64_t id) {
  std::lock_guard lock(mutex_);
  auto found = pulls_.find(id);
  if (found == pulls_.end()) throw Error("ERR_PROTOCOL", "a peer sent data that nobody asked for.");
  return found->second;
}

}  // namespace inuk
