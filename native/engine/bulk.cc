#include "engine/bulk.h"

namespace inuk {
namespace {

/** Receiver to sender: stream this offer. */
struct Request {
  Op op = Op::kRequest;
  uint64_t offer;
  uint64_t pull;
};

/** Sender to receiver: you may read this offer. The RemoteMemory of each part follows. */
struct OfferKeys {
  Op op = Op::kOfferKeys;
  uint64_t offer;
};

/** Receiver to sender: this offer has been copied. */
struct Done {
  Op op = Op::kDone;
  uint64_t offer;
};

// Smaller parts are not exposed: registering them costs more than the copies that it saves.
constexpr size_t kMinExposedPart = 32 << 10;

/** A pull from another thread of this process. */
class LocalCopy final : public Transfer {
 public:
  explicit LocalCopy(const Pull& pull) : pull_(pull) {}

  Step advance() override {
    for (size_t left = kStepBytes; left > 0 && part_ < pull_.parts.size();) {
      Region rest = pull_.parts[part_].subspan(offset_);
      size_t size = std::min(left, rest.size());
      moveBytes(rest.data(), reinterpret_cast<std::byte*>(pull_.addresses[part_] + offset_), size);
      left -= size;
      offset_ += size;
      if (size == rest.size()) part_++, offset_ = 0;
    }
    return part_ < pull_.parts.size() ? Step::kMoved : Step::kOver;
  }

 private:
  /**
   * The most that one step copies. A step keeps its thread from the event loop until it is done.
   */
  static constexpr size_t kStepBytes = 512 << 10;

  const Pull& pull_;
  size_t part_ = 0;
  size_t offset_ = 0;
};

}  // namespace

void Bulk::expose(Offers::Offer& offer, uint32_t rank) {
  Transport* transport = router_.transportTo(rank);
  if (!transport || !transport->hasRemoteAccess()) return;
  size_t size = 0;
  for (Region part : offer.parts) size += part.size();
  if (size < kMinExposedPart * offer.parts.size()) return;
  std::vector<RemoteMemory> keys;
  for (Region part : offer.parts) {
    auto registration = transport->expose(part, false);
    if (!registration) return offer.registrations.clear();
    keys.push_back(registration->remote);
    offer.registrations.push_back(std::move(registration));
  }
  Address to = addressOf(rank, kEngineThread);
  router_.link(to).sendAhead(addressOf(router_.rank(), kEngineThread), to,
                             bytesOf(OfferKeys{.offer = offer.id}), std::as_bytes(std::span(keys)));
}

uint64_t Bulk::pull(Pull pull) {
  // A copy within the process would crash on a wrong address, with no system call to reject it. So
  // the addresses come from the offer, and not from the caller.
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
      return pieceReceived(header, data.size());
    }
    case Op::kOfferKeys:
      return keepKeys(rank, frame);
    case Op::kDone: {
      uint64_t id = readAs<Done>(frame).offer;
      if (Transport* transport = router_.transportTo(rank)) transport->forgetOffer(id);
      return release(*offers_.find(id));
    }
    default:
      throwUnknownRequest(rank);
  }
}

void Bulk::keepKeys(uint32_t rank, Bytes frame) {
  std::vector<RemoteMemory>& keys = exposed_[{rank, readAs<OfferKeys>(frame).offer}];
  for (Bytes rest = frame.subspan(sizeof(OfferKeys)); !rest.empty();) {
    keys.push_back(readAs<RemoteMemory>(rest));
    rest = rest.subspan(sizeof(RemoteMemory));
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

void Bulk::pieceReceived(const DataHeader& header, size_t size) {
  if ((find(header.pull).missing -= size) == 0) finishPull(header.pull);
}

bool Bulk::canRead(uint32_t rank) {
  Transport* transport = router_.transportTo(rank);
  return transport && transport->canReadNow(rank);
}

void Bulk::readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into) {
  router_.transportTo(rank)->readNow(rank, address, into);
  router_.sendToEngine(rank, bytesOf(Done{.offer = offer}));
}

bool Bulk::advance() {
  if (!hasWork()) return false;
  {
    std::lock_guard lock(mutex_);
    driven_.splice(driven_.end(), requested_);
  }
  for (auto each = driven_.begin(); each != driven_.end(); ++each) {
    Transfer::Step step = advance(**each);
    if (step == Transfer::Step::kWaiting) continue;
    if (step == Transfer::Step::kOver) {
      driven_.erase(each);
      work_--;
    }
    return true;
  }
  return false;
}

Transfer::Step Bulk::advance(Active& active) {
  using enum Transfer::Step;
  if (!active.transfer) {
    if (!start(active)) return kWaiting;
    return active.transfer ? kMoved : kOver;
  }
  Transfer::Step step = active.transfer->advance();
  if (step != kOver) return step;
  active.transfer.reset();
  router_.sendToEngine(active.pull.rank, bytesOf(Done{.offer = active.pull.offer}));
  finishPull(active.id);
  return kOver;
}

bool Bulk::start(Active& active) {
  Pull& pull = active.pull;
  Transport* transport = router_.transportTo(pull.rank);
  if (!transport) {
    active.transfer = std::make_unique<LocalCopy>(pull);
    return true;
  }
  if (!transport->isReadyToRead(pull.rank)) return false;
  if (auto keys = exposed_.extract({pull.rank, pull.offer})) {
    pull.exposed = std::move(keys.mapped());
    if (!std::ranges::equal(pull.exposed, pull.parts, {}, &RemoteMemory::size, &Region::size))
      throw Error("ERR_PROTOCOL", "a peer exposed another message than it announced.");
  }
  active.transfer = transport->startRead(pull);
  if (active.transfer) return true;
  for (Region part : pull.parts) active.missing += part.size();
  router_.sendToEngine(pull.rank, bytesOf(Request{.offer = pull.offer, .pull = active.id}));
  return true;
}

void Bulk::finishPull(uint64_t id) {
  std::unique_lock lock(mutex_);
  auto ended = pulls_.extract(id);
  lock.unlock();
  router_.notify(ended.mapped().pull.thread, {Notice::kFetched, static_cast<double>(id)});
}

void Bulk::release(Offers::Offer& offer) {
  offers_.remove(offer);
  router_.notify(offer.thread, {Notice::kTaken, static_cast<double>(offer.id)});
}

Bulk::Active& Bulk::find(uint64_t id) {
  std::lock_guard lock(mutex_);
  auto found = pulls_.find(id);
  if (found == pulls_.end()) throw Error("ERR_PROTOCOL", "a peer sent data that nobody asked for.");
  return found->second;
}

}  // namespace inuk
