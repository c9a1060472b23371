#include "ofi/peer.h"

#include <sched.h>

namespace inuk::ofi {
namespace {

// These limits keep a peer that receives nothing from using up the operations that the device can
// have under way.
constexpr size_t kMaxSendsPerPeer = 64;
constexpr size_t kMaxAccessesPerPeer = 64;
// A packet that is injected is put together on the stack. Larger ones would be copied twice.
constexpr size_t kMaxInjectBytes = 1024;
// A peer is unreachable after this many wake-ups that deliver nothing. It polls for 50 ms after
// each, so these are 5 s and 30 s of a live peer's time. A peer that is stopped, as by a debugger,
// does not answer, and so uses none of that time.
constexpr unsigned kMaxWakesToGreet = 100, kMaxWakesToDeliver = 600;
// A packet counts as lost if it is missing for kMaxGapNs while later ones keep coming. A pause
// between packets counts for a second at most, since this rank may have been stopped.
constexpr uint64_t kMaxGapNs = 30'000'000'000, kMaxPauseNs = 1'000'000'000;
constexpr int kSignalsPerRead = 64;
// An access that takes longer than this wakes its target. On any fabric it takes less, if the
// target is polling or need not poll.
constexpr uint64_t kHurryAfterNs = 50'000;

/** Moves `size` bytes from the front of `runs` to `target`. */
void gather(std::byte* target, std::span<iovec> runs, size_t size) {
  for (iovec& run : runs) {
    Bytes taken(static_cast<std::byte*>(run.iov_base), std::min(size, run.iov_len));
    target = copyTo(target, taken);
    size -= taken.size();
    run = {static_cast<std::byte*>(run.iov_base) + taken.size(), run.iov_len - taken.size()};
  }
}

}  // namespace

/** A packet that is too large to inject. */
class Peer::Send final : public Operation {
 public:
  explicit Send(Peer& peer) : peer_(peer) {}
  void complete(int error, size_t) override { peer_.finishSend(*this, error); }

  std::unique_ptr<Buffer> buffer;

 private:
  Peer& peer_;
};

Peer::Peer(Shared& shared, uint32_t rank, FrameSink& sink)
    : StreamLink(shared.router.scheduler(), shared.router.passes()),
      shared_(shared),
      rank_(rank),
      avoidsItsCpu_(shared.router.rank() < rank && !shared.router.routeTo(rank).front().isFar()),
      reader_(rank, sink) {}

Peer::~Peer() = default;

bool Peer::hasControl() {
  std::lock_guard lock(mutex_);
  return control_.has_value();
}

void Peer::watchRoom(std::vector<pollfd>&) {
  if (hasControl()) shared_.isBlocked.store(true);
}

int Peer::connect(Fd control) {
  fillRandom(&ownToken_, sizeof ownToken_);
  Control::Introduction introduction{ownToken_, shared_.device->addressFormat(), 0, {}};
  introduction.nameSize = static_cast<uint32_t>(shared_.device->name(introduction.name));
  std::lock_guard lock(mutex_);
  control_.emplace(std::move(control)).send(introduction);
  return control_->fd();
}

void Peer::readControl() {
  // Only the holder of the progress lock changes `address_`.
  if (!address_) {
    if (auto introduction = control_->receive<Control::Introduction>(rank_))
      takeIntroduction(*introduction);
    return;
  }
  for (int i = 0; i < kSignalsPerRead; i++) {
    auto signal = control_->receive<Control::Signal>(rank_);
    if (!signal) return;
    if (signal->kind == Control::Signal::kWake) {
      hasAnnouncedSleep_ = false;
      shared_.noteActivity();
    } else {
      takeSleep(*signal);
    }
  }
}

void Peer::takeIntroduction(const Control::Introduction& introduction) {
  if (introduction.addressFormat != shared_.device->addressFormat() ||
      introduction.nameSize >= sizeof introduction.name) {
    throw Error("ERR_FABRIC", "rank " + std::to_string(rank_) +
                                  " has another kind of address than " + shared_.device->title() +
                                  " has here. Name one network with --interface.");
  }
  // The provider reads as much as its format has. A name that is text must end in a zero.
  std::byte name[sizeof introduction.name] = {};
  copyTo(name, Bytes(introduction.name, introduction.nameSize));
  uint64_t address = shared_.device->addPeer(name);
  std::lock_guard lock(mutex_);
  address_ = address;
  theirToken_ = introduction.token;
  shared_.noteActivity();
}

bool Peer::greet() {
  std::lock_guard lock(mutex_);
  if (!address_) return false;
  bool isLower = shared_.router.rank() < rank_;
  uint32_t owed = std::min(received_, 1u) + isLower;
  while (sent_ < owed && sendPacket({}, 0)) {
  }
  return isGreeted_ = isLower ? sent_ >= 2 : received_ >= 2;
}

size_t Peer::writeRuns(std::span<iovec> runs, size_t size) {
  areFramesHeld_ = !accesses_.empty();
  if (!isGreeted_ || areFramesHeld_) return 0;
  size_t written = 0;
  try {
    while (written < size) {
      size_t next = std::min(size - written, shared_.packetBytes - sizeof(PacketHeader));
      if (!sendPacket(runs, next)) break;
      written += next;
    }
  } catch (...) {
    shared_.deferFailure();
  }
  return written;
}

/**
 * Sends `size` bytes from the front of `runs` as one packet. If it returns false, `runs` may have
 * been advanced, and must not be used again.
 */
bool Peer::sendPacket(std::span<iovec> runs, size_t size) {
  Device& device = *shared_.device;
  uint32_t cpu = std::min(static_cast<uint32_t>(sched_getcpu()), PacketHeader::kNoCpu);
  PacketHeader header{theirToken_, shared_.router.rank(), cpu, sent_};
  size_t total = sizeof header + size;
  if (total <= std::min(device.injectSize(), kMaxInjectBytes)) {
    std::byte packet[kMaxInjectBytes];
    gather(copyTo(packet, bytesOf(header)), runs, size);
    if (!wasPosted(device.inject(*address_, {packet, total}))) return false;
    sent_++;
    return true;
  }

  if (idleSends_.empty()) {
    if (sends_.size() == kMaxSendsPerPeer) return false;
    idleSends_.push_back(sends_.emplace_back(std::make_unique<Send>(*this)).get());
  }
  Send& send = *idleSends_.back();
  if (!(send.buffer = shared_.buffers.takeForPacket())) return false;
  gather(copyTo(send.buffer->pages.data(), bytesOf(header)), runs, size);
  if (!wasPosted(device.send(*address_, send.buffer->first(total), send))) {
    shared_.buffers.give(std::move(send.buffer));
    return false;
  }
  idleSends_.pop_back();
  sent_++;
  return true;
}

/**
 * Call this after every attempt to post. It wakes a sleeping peer even if the post was refused,
 * since the provider may need the peer to poll first.
 */
bool Peer::wasPosted(ssize_t status) {
  if (isAsleep_) wake();
  isRefused_ = status != 0;
  if (status == 0)
    shared_.noteActivity();
  else if (status != -EAGAIN)
    throwFailed(status);
  return status == 0;
}

void Peer::wake() {
  isAsleep_ = false;
  control_->send(Control::Signal{Control::Signal::kWake, 0});
}

void Peer::finishSend(Send& send, int error) {
  noteCompletion(error);
  std::lock_guard lock(mutex_);
  shared_.buffers.give(std::move(send.buffer));
  idleSends_.push_back(&send);
}

bool Peer::postRead(const Post& post) {
  std::lock_guard lock(mutex_);
  if (!isGreeted_ || !wasPosted(post(*address_))) return false;
  transfers_++;
  return true;
}

bool Peer::postAccess(const Span& span, const Post& post) {
  std::lock_guard lock(mutex_);
  // Providers differ in what they keep in order, so accesses that conflict are never both under
  // way.
  auto conflicts = [&](const Span* other) {
    return other->key == span.key && other->begin < span.end && span.begin < other->end &&
           (other->writes || span.writes);
  };
  if (!isGreeted_ || areFramesHeld_ || accesses_.size() == kMaxAccessesPerPeer ||
      std::ranges::any_of(accesses_, conflicts)) {
    return false;
  }
  try {
    if (!wasPosted(post(*address_))) return false;
  } catch (...) {
    shared_.deferFailure();
    return false;
  }
  if (accesses_.empty()) hurryAtNs_ = nowNs() + kHurryAfterNs;
  accesses_.push_back(&span);
  transfers_++;
  return true;
}

void Peer::noteCompletion(int error) {
  if (error != 0) throwFailed(error);
  shared_.noteActivity();
}

void Peer::finish(int error, const Span* access) {
  noteCompletion(error);
  std::lock_guard lock(mutex_);
  transfers_--;
  if (access) accesses_.remove(access);
}

bool Peer::hurryAccesses(uint64_t nowNs) {
  std::lock_guard lock(mutex_);
  if (accesses_.empty() || hurryAtNs_ == 0) return false;
  if (nowNs < hurryAtNs_) return true;
  hurryAtNs_ = 0;
  // A stopped peer reads no signals while its network card goes on serving accesses, so they could
  // fill the socket.
  if (!control_->hasUnsent()) wake();
  return false;
}

void Peer::receive(const PacketHeader& header, Bytes payload) {
  if (header.token != ownToken_) return;
  shared_.noteActivity();
  if (avoidsItsCpu_ && header.cpu != PacketHeader::kNoCpu)
    cpu_.store(header.cpu, std::memory_order_relaxed);
  if (header.sequence != received_) {
    uint64_t now = nowNs();
    if (!early_.empty()) gapNs_ += std::min(now - lastEarlyNs_, kMaxPauseNs);
    lastEarlyNs_ = now;
    if (gapNs_ > kMaxGapNs)
      throwConnectionLost(rank_, shared_.device->title() + " has dropped a packet from it");
    early_.try_emplace(header.sequence, payload.begin(), payload.end());
    return;
  }
  gapNs_ = 0;
  received_++;
  reader_.take(payload);
  while (!early_.empty()) {
    auto next = early_.extract(received_);
    if (!next) break;
    received_++;
    reader_.take(next.mapped());
  }
}

void Peer::announceSleep() {
  if (std::exchange(hasAnnouncedSleep_, true)) return;
  std::lock_guard lock(mutex_);
  auto kind = transfers_ > 0 ? Control::Signal::kAwaitsTransfer : Control::Signal::kAsleep;
  control_->send(Control::Signal{kind, received_});
}

void Peer::takeSleep(const Control::Signal& signal) {
  std::lock_guard lock(mutex_);
  bool lacksPackets = !isGreeted_ || signal.received != sent_ || (isRefused_ && !backlog_.empty());
  // Packets may wait behind a transfer for as long as that takes. A transfer that fails reports its
  // own error.
  bool mayBeDelayed = transfers_ > 0 || signal.kind == Control::Signal::kAwaitsTransfer;
  bool hasAdvanced = std::exchange(acknowledged_, signal.received) != signal.received;
  emptyWakes_ = lacksPackets && !mayBeDelayed && !hasAdvanced ? emptyWakes_ + 1 : 0;
  if (emptyWakes_ > (isGreeted_ ? kMaxWakesToDeliver : kMaxWakesToGreet)) throwUnreachable();
  isAsleep_ = true;
  if (lacksPackets || transfers_ > 0 || idleSends_.size() < sends_.size()) wake();
}

void Peer::throwFailed(ssize_t error) const {
  throwConnectionLost(rank_, shared_.device->title() + " says \"" + errorText(error) + "\"");
}

void Peer::throwUnreachable() const {
  const std::string& title = shared_.device->title();
  if (isGreeted_)
    throwConnectionLost(rank_, "it is alive, but " + title + " delivers nothing to it");
  throw Error("ERR_PEER_LOST",
              "rank " + std::to_string(rank_) + " answers over TCP, but cannot be reached by " +
                  title +
                  ". FI_LOG_LEVEL=warn may say why. Name the network with --interface or the "
                  "provider with FI_PROVIDER, or use --transport tcp.");
}

}  // namespace inuk::ofi
