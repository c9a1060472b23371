#include "ofi/rma.h"

namespace inuk::ofi {
namespace {

// Reads are limited in size and number, since frames wait behind them where the fabric is one
// ordered connection.
constexpr size_t kReadBytes = 2 << 20, kReadsAtOnce = 4;
// An access passes through a registered buffer of its size. A larger one goes in pieces, as frames.
constexpr size_t kMaxAccessBytes = 32 << 20;

// Where a write must be followed by a flush frame, a put smaller than this is simply sent as a
// frame.
constexpr size_t kMinFlushedPutBytes = 4 << 10;

class Reads final : public Transfer {
 public:
  Reads(Shared& shared, Peer& peer, const Pull& pull,
        std::vector<std::unique_ptr<Device::Memory>> memory)
      : shared_(shared), peer_(peer), pull_(pull), memory_(std::move(memory)) {}

  Step advance() override {
    bool moved = false;
    for (Read& read : reads_) {
      if (read.peer || part_ == pull_.parts.size()) continue;
      if (!post(read)) break;
      moved = true;
    }
    if (part_ == pull_.parts.size() && std::ranges::none_of(reads_, &Read::peer))
      return Step::kOver;
    return moved ? Step::kMoved : Step::kWaiting;
  }

 private:
  struct Read final : Operation {
    void complete(int error, size_t) override { std::exchange(peer, nullptr)->finish(error); }
    /** Set while this read is under way, and null while it is free for reuse. */
    Peer* peer = nullptr;
  };

  bool post(Read& read) {
    Region rest = pull_.parts[part_].subspan(offset_);
    Region piece = rest.first(std::min({rest.size(), kReadBytes, shared_.device->maxMessage()}));
    const RemoteMemory& from = pull_.exposed[part_];
    bool isPosted = peer_.postRead([&](uint64_t address) {
      return shared_.device->read({address, from.address + offset_, from.key},
                                  {*memory_[part_], piece}, read);
    });
    if (!isPosted) return false;
    read.peer = &peer_;
    shared_.expectTransfer(piece.size());
    offset_ += piece.size();
    if (piece.size() == rest.size()) part_++, offset_ = 0;
    return true;
  }

  Shared& shared_;
  Peer& peer_;
  const Pull& pull_;
  std::vector<std::unique_ptr<Device::Memory>> memory_;
  Read reads_[kReadsAtOnce];
  size_t part_ = 0;
  size_t offset_ = 0;
};

/**
 * Maps an access to a libfabric atomic, for integers of 32 and 64 bits only: for floats, libfabric
 * treats NaN and -0 unlike JavaScript.
 */
std::optional<Device::Atomic> atomicFor(const Access& access) {
  std::optional<abi::Datatype> type;
  withElement(access.kind, [&]<class T>(T) {
    if (std::is_same_v<T, int32_t>) type = abi::kInt32;
    if (std::is_same_v<T, uint32_t>) type = abi::kUint32;
    if (std::is_same_v<T, int64_t>) type = abi::kInt64;
    if (std::is_same_v<T, uint64_t>) type = abi::kUint64;
  });
  if (!type) return std::nullopt;
  using enum Device::Atomic::Form;
  if (access.action == Access::kFetchAdd) return Device::Atomic{kFetch, *type, abi::kSum, 1};
  if (access.action == Access::kCompareExchange)
    return Device::Atomic{kCompare, *type, abi::kSwapIfEqual, 1};
  // The table is in the order of Operator.
  constexpr abi::AtomicOp kOps[] = {abi::kSum,    abi::kProduct, abi::kMin,   abi::kMax,
                                    abi::kBitAnd, abi::kBitOr,   abi::kBitXor};
  return Device::Atomic{kUpdate, *type, kOps[static_cast<size_t>(access.reduction)], access.count};
}

}  // namespace

std::unique_ptr<Transfer> startRead(Shared& shared, Peer& peer, const Pull& pull) {
  std::vector<std::unique_ptr<Device::Memory>> memory;
  for (Region part : pull.parts) {
    if (!memory.emplace_back(shared.device->registerLocal(part))) return nullptr;
  }
  return std::make_unique<Reads>(shared, peer, pull, std::move(memory));
}

class Accesses::Posted final : public Operation {
 public:
  Posted(Accesses& owner, Peer& peer) : owner_(owner), peer_(peer) {}

  void complete(int error, size_t) override {
    peer_.finish(error, &span);
    done(result, needsFlush);
    owner_.forget(*this);
  }

  Peer::Span span = {};
  /** Holds the access's data, followed by its result. */
  std::unique_ptr<Buffer> buffer;
  Bytes result;
  bool needsFlush = false;
  Transport::AccessDone done;

 private:
  Accesses& owner_;
  Peer& peer_;
};

Accesses::Accesses(Shared& shared) : shared_(shared) {}

Accesses::~Accesses() = default;

bool Accesses::start(Peer& peer, const RemoteMemory& part, const Access& access, Bytes data,
                     Transport::AccessDone done) {
  Device& device = *shared_.device;
  size_t element = elementBytes(access.kind), size = access.count * element;
  bool isGet = access.action == Access::kGet;
  if (size > std::min(kMaxAccessBytes, device.maxMessage())) return false;
  bool needsFlush = access.action == Access::kPut && !device.features().hasDeliveryComplete;
  if (needsFlush && size < kMinFlushedPutBytes) return false;
  std::optional<Device::Atomic> atomic;
  if (access.action >= Access::kAccumulate) {
    atomic = atomicFor(access);
    if (!atomic || !device.supports(*atomic)) return false;
  }

  if (isGet) data = {};
  size_t resultSize = isGet || access.action > Access::kAccumulate ? size : 0;
  auto made = std::make_unique<Posted>(*this, peer);
  Posted& posted = *made;
  if (!(posted.buffer = shared_.buffers.take(data.size() + resultSize))) return false;
  posted.result = {copyTo(posted.buffer->pages.data(), data), resultSize};
  uint64_t begin = part.address + access.offset * element;
  posted.span = {part.key, begin, begin + size, !isGet};
  posted.needsFlush = needsFlush;
  posted.done = std::move(done);
  {
    // Store the access before posting it, since another thread may complete it at once.
    std::lock_guard lock(mutex_);
    posted_.emplace(&posted, std::move(made));
  }
  Device::Local local = posted.buffer->first(data.size() + resultSize);
  bool isPosted = peer.postAccess(posted.span, [&](uint64_t address) {
    Device::Remote remote{address, begin, part.key};
    if (atomic) return device.atomic(remote, *atomic, local, posted);
    return isGet ? device.read(remote, local, posted) : device.write(remote, local, posted);
  });
  if (!isPosted) {
    forget(posted);
  } else if (device.waitFd() < 0) {
    std::lock_guard lock(mutex_);
    if (std::ranges::find(targets_, &peer) == targets_.end()) targets_.push_back(&peer);
    hasTargets_.store(true);
  }
  return isPosted;
}

void Accesses::forget(Posted& posted) {
  shared_.buffers.give(std::move(posted.buffer));
  std::lock_guard lock(mutex_);
  posted_.erase(&posted);
}

void Accesses::hurry() {
  if (!hasTargets_.load()) return;
  uint64_t now = nowNs();
  std::lock_guard lock(mutex_);
  std::erase_if(targets_, [&](Peer* peer) { return !peer->hurryAccesses(now); });
  hasTargets_.store(!targets_.empty());
}

}  // namespace inuk::ofi
