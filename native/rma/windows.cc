#include "rma/windows.h"

namespace inuk {
namespace {

constexpr size_t kAccessPiece = 64 << 10;

/** Origin to target: expose this part. `window` is the origin's own, which the answer names. */
struct PartKeyRequest {
  Op op = Op::kPartKeyRequest;
  uint64_t part;
  uint64_t window;
};

/** Target to origin: the key of the part. A target that cannot expose its part does not answer. */
struct PartKey {
  Op op = Op::kPartKey;
  uint64_t window;
  RemoteMemory memory;
};

/** Whether an access is one run of elements, not empty, within a part of so many bytes. */
bool isOneRunWithin(const Access& access, uint64_t bytes) {
  uint64_t length = bytes / elementBytes(access.kind);
  return access.count > 0 && access.first == 0 &&
         (access.block >= access.count || access.block == access.stride) &&
         access.offset <= length && access.count <= length - access.offset;
}

size_t orderOffset(size_t size) { return (size + 63) & ~size_t{63}; }
size_t mappedSize(size_t size) { return orderOffset(size) + sizeof(Order); }

/** Rejects at the origin an access whose operands would otherwise make the target fault. */
void checkOperands(const Access& access, size_t bytes) {
  size_t size = elementBytes(access.kind);
  if (access.action == Access::kAccumulate) {
    withElement(access.kind, [&]<class T>(T) { withOperator<T>(access.reduction, [](auto) {}); });
  }
  bool isFetch = access.action > Access::kAccumulate;
  uint64_t count = access.action == Access::kCompareExchange ? 2 : access.count;
  if ((access.action != Access::kGet && bytes != count * size) ||
      (isFetch && (access.count != 1 || access.first != 0))) {
    throw Error("ERR_INVALID_ARGUMENT", "the data of an access has the wrong size.");
  }
}

/** Calls `body` with each piece of an access, and its offset in the data. */
template <class Body>
void forEachPiece(const Access& whole, Body body) {
  size_t size = elementBytes(whole.kind);
  Access piece = whole;
  do {
    piece.count = std::min<uint64_t>(whole.first + whole.count - piece.first, kAccessPiece / size);
    piece.isLast = piece.first + piece.count == whole.first + whole.count;
    body(piece, (piece.first - whole.first) * size, piece.count * size);
    piece.first += piece.count;
  } while (!piece.isLast);
}

}  // namespace

Order& Windows::Part::order() const {
  return *reinterpret_cast<Order*>(mapping.data() + orderOffset(size));
}

uint64_t Windows::create(size_t size) {
  Fd file = Fd::memory(mappedSize(size));
  Mapping mapping = Mapping::shared(file, mappedSize(size));
  std::lock_guard lock(mutex_);
  parts_[nextId_] = std::make_shared<Part>(Part{std::move(mapping), size, std::move(file)});
  return nextId_++;
}

uint64_t Windows::borrow(uint32_t rank, uint64_t part, size_t size, uint32_t thread,
                         uint64_t ticket) {
  Transport* transport = router_.transportTo(rank);
  if (!transport || part <= kEngineThread)
    throw Error("ERR_INVALID_ARGUMENT", "only a part of another rank can be mapped.");
  std::unique_lock lock(mutex_);
  uint64_t id = nextId_++;
  lock.unlock();
  auto borrowed = [=, this](std::vector<Fd> descriptors, pid_t) {
    auto mapped =
        std::make_shared<Part>(Part{Mapping::shared(descriptors.at(0), mappedSize(size)), size});
    {
      std::lock_guard lock(mutex_);
      parts_[id] = std::move(mapped);
    }
    answer(addressOf(router_.rank(), thread), ticket, kDone);
  };
  transport->borrow(rank, part, borrowed);
  return id;
}

std::vector<int> Windows::lend(uint64_t part) {
  std::lock_guard lock(mutex_);
  auto found = parts_.find(part);
  if (found == parts_.end() || !found->second->file) return {};
  return {found->second->file.get()};
}

std::shared_ptr<Windows::Part> Windows::find(uint64_t part) {
  std::lock_guard lock(mutex_);
  auto found = parts_.find(part);
  if (found == parts_.end()) throw Error("ERR_FREED", "this window has been freed.");
  return found->second;
}

void Windows::release(uint64_t part, bool mayBeInUse) {
  std::unique_lock lock(mutex_);
  auto gone = parts_.extract(part);
  auto claims = claims_.extract(part);
  targets_.erase(part);
  if (!mayBeInUse) released_.clear();
  if (gone) gone.mapped()->file = {};
  if (gone) gone.mapped()->registration.reset();
  if (gone && mayBeInUse) released_.push_back(gone.mapped());
  lock.unlock();
  if (!claims) return;
  for (const Claim& claim : claims.mapped()) {
    if (!claim.granted) answer(claim.origin, claim.ticket, kFreed);
  }
}

void Windows::request(uint32_t thread, uint32_t rank, Access access, Bytes data) {
  Address from = addressOf(router_.rank(), thread), to = addressOf(rank, kEngineThread);
  Link& link = router_.link(to);
  if (access.action >= Access::kLock) {
    std::lock_guard lock(mutex_);
    if (access.action == Access::kUnlock) {
      held_.erase(access.first);
    } else {
      held_.emplace(access.ticket, Held{thread, rank, access});
    }
  }
  if (access.action != Access::kPut && access.action != Access::kAccumulate) {
    return link.send(from, to, bytesOf(access), data.first(std::min<size_t>(data.size(), 16)));
  }
  forEachPiece(access, [&](const Access& piece, size_t offset, size_t size) {
    link.send(from, to, bytesOf(piece), data.subspan(offset, size));
  });
}

void Windows::access(uint32_t thread, uint32_t rank, uint64_t window, const Access& access,
                     Bytes data) {
  checkOperands(access, data.size());
  {
    std::lock_guard lock(mutex_);
    auto own = parts_.find(window);
    if (own == parts_.end()) throw Error("ERR_FREED", "this window has been freed.");
    targets_[window].insert(rank);
    Transport* transport = router_.transportTo(rank);
    // In a recorded run the target notes the order of the accesses, and so must see each.
    if (transport && transport->hasRemoteAccess() && access.by.thread == 0) {
      if (startRemoteAccess(thread, rank, *own->second, window, access, data)) return;
      unanswered_[rank].insert(access.ticket);
    }
  }
  request(thread, rank, access, data);
}

bool Windows::startRemoteAccess(uint32_t thread, uint32_t rank, Part& own, uint64_t window,
                                const Access& access, Bytes data) {
  if (own.isClosing) return false;
  auto [entry, isNew] = own.exposed.try_emplace(rank);
  if (isNew) {
    Address to = addressOf(rank, kEngineThread);
    router_.link(to).sendAhead(addressOf(router_.rank(), kEngineThread), to,
                               bytesOf(PartKeyRequest{.part = access.part, .window = window}), {});
  }
  const std::optional<RemoteMemory>& part = entry->second;
  if (!part || !isOneRunWithin(access, part->size) || !unanswered_[rank].empty()) return false;
  auto done = [=, this](Bytes result, bool needsFlush) {
    if (needsFlush) {
      Access flush = access;
      flush.action = Access::kFlush;
      return request(thread, rank, flush, {});
    }
    Address origin = addressOf(router_.rank(), thread);
    if (!result.empty()) {
      forEachPiece(access, [&](const Access& piece, size_t offset, size_t size) {
        answer(origin, access.ticket, static_cast<double>(piece.first),
               result.subspan(offset, size));
      });
    }
    answer(origin, access.ticket, kDone);
  };
  return router_.transportTo(rank)->startAccess(rank, *part, access, data, done);
}

void Windows::exchangeKey(uint32_t rank, Bytes frame) {
  Transport* transport = router_.transportTo(rank);
  if (!transport) throwUnknownRequest(rank);
  std::lock_guard lock(mutex_);
  if (readAs<Op>(frame) == Op::kPartKey) {
    auto key = readAs<PartKey>(frame);
    auto own = parts_.find(key.window);
    if (own != parts_.end()) own->second->exposed[rank] = key.memory;
    return;
  }
  auto request = readAs<PartKeyRequest>(frame);
  auto found = parts_.find(request.part);
  if (forwards_ || found == parts_.end() || !found->second->file) return;
  Part& part = *found->second;
  if (!part.registration) part.registration = transport->expose(part.memory(), true);
  if (!part.registration) return;
  Address to = addressOf(rank, kEngineThread);
  router_.link(to).sendAhead(
      addressOf(router_.rank(), kEngineThread), to,
      bytesOf(PartKey{.window = request.window, .memory = part.registration->remote}), {});
}

void Windows::noteAnswer(uint32_t rank, Bytes frame) {
  auto notice = readAs<Notice>(frame);
  if (notice.argument >= 0 || !(notice.key >= 0 && notice.key <= 0x1p53)) return;
  std::lock_guard lock(mutex_);
  auto tickets = unanswered_.find(rank);
  if (tickets != unanswered_.end()) tickets->second.erase(static_cast<uint64_t>(notice.key));
}

std::vector<uint32_t> Windows::takeTargets(uint64_t window, bool isClosing) {
  std::lock_guard lock(mutex_);
  // An access that starts after the closing flush could reach a part that is no longer exposed, so
  // it must go as frames.
  if (isClosing && parts_.contains(window)) parts_[window]->isClosing = true;
  auto ranks = targets_.extract(window);
  return ranks ? std::vector(ranks.mapped().begin(), ranks.mapped().end())
               : std::vector<uint32_t>();
}

void Windows::abandon(uint32_t thread) {
  std::vector<Held> left;
  {
    std::lock_guard lock(mutex_);
    for (auto& [ticket, held] : held_) {
      if (held.thread == thread) left.push_back(held);
    }
  }
  for (auto [_, rank, access] : left) {
    access.action = Access::kUnlock;
    access.first = access.ticket;
    request(thread, rank, access, {});
  }
}

void Windows::serve(Address origin, Bytes frame) {
  auto access = readAs<Access>(frame);
  if (forwards_) return forward(origin, access, frame.subspan(sizeof access));
  try {
    if (access.action > Access::kUnlock)
      throw Error("ERR_PROTOCOL", "a peer sent an unknown access.");
    if (access.action >= Access::kLock) return queue(origin, access);
    auto act = [&] {
      if (access.action != Access::kFlush) perform(origin, access, frame.subspan(sizeof access));
    };
    if (access.by.thread != 0) {
      Order::Use before = find(access.part)->order().use(access.by, act);
      return answer(origin, access.ticket, kDone, bytesOf(before));
    }
    act();
    if (access.isLast) answer(origin, access.ticket, kDone);
  } catch (const Error& error) {
    std::string_view code = error.code;
    if (code != "ERR_FREED" && code != "ERR_OUT_OF_BOUNDS") throw;
    answer(origin, access.ticket, code == "ERR_FREED" ? kFreed : kOutOfBounds);
  }
}

void Windows::forward(Address origin, const Access& access, Bytes data) {
  auto number = [](auto field) { return static_cast<double>(static_cast<uint64_t>(field)); };
  // The layout of the notice, which src/engine/hub/windows.ts reads.
  struct {
    Notice::Kind kind;
    double fields[13];
  } head{Notice::kAccess,
         {number(access.isLast), number(access.action), number(access.kind),
          number(access.reduction), number(access.part), number(access.ticket),
          number(access.offset), number(access.block), number(access.stride), number(access.first),
          number(access.count), access.by.thread, access.by.time}};
  Address to = addressOf(router_.rank(), 0);
  router_.link(to).send(origin, to, bytesOf(head), data);
}

void Windows::perform(Address origin, const Access& access, Bytes data) {
  auto part = find(access.part);
  if (access.action == Access::kGet) {
    scratch_.resize(kAccessPiece);
    return forEachPiece(access, [&](const Access& piece, size_t, size_t size) {
      apply(piece, part->memory(), scratch_);
      answer(origin, access.ticket, static_cast<double>(piece.first), Bytes(scratch_).first(size));
    });
  }
  if (access.action == Access::kPut || access.action == Access::kAccumulate) {
    // The cast is safe, since neither a put nor an accumulate writes to its data.
    return apply(access, part->memory(), {const_cast<std::byte*>(data.data()), data.size()});
  }
  scratch_.assign(data.begin(), data.end());
  apply(access, part->memory(), scratch_);
  answer(origin, access.ticket, 0, Bytes(scratch_).first(elementBytes(access.kind)));
}

void Windows::queue(Address origin, const Access& access) {
  std::lock_guard lock(mutex_);
  if (!parts_.contains(access.part)) throw Error("ERR_FREED", "this window has been freed.");
  std::list<Claim>& claims = claims_[access.part];
  if (access.action == Access::kUnlock) {
    // `first` names the claim, which may not have been granted yet.
    claims.remove_if(
        [&](const Claim& claim) { return claim.origin == origin && claim.ticket == access.first; });
    answer(origin, access.ticket, kDone);
  } else {
    claims.push_back({origin, access.ticket, access.action == Access::kLockShared});
  }
  for (Claim& claim : claims) {
    if (&claim != &claims.front() && !(claim.shared && claims.front().shared)) break;
    if (!std::exchange(claim.granted, true)) answer(claim.origin, claim.ticket, kDone);
  }
}

void Windows::answer(Address origin, uint64_t ticket, double argument, Bytes data) {
  Notice notice{Notice::kAccessed, static_cast<double>(ticket), argument};
  router_.link(origin).send(addressOf(router_.rank(), kEngineThread), origin, bytesOf(notice),
                            data);
}

}  // namespace inuk
