// The transport `ofi`: libfabric's reliable-datagram endpoints. docs/fabrics.md describes it.
#include <sys/epoll.h>

#include "net/socket_transport.h"
#include "ofi/rma.h"

namespace inuk::ofi {
namespace {

constexpr size_t kReceives = 64;
constexpr int kControlsPerPass = 64;
// A rank polls for this long after anything has moved. It then tells its peers to wake it over TCP,
// which is slow beside the fabric, but costs little after such a pause.
constexpr uint64_t kPollForNs = 50'000'000;
// A rank with no descriptor to wait on naps between polls, for a quarter of the time since anything
// last moved, within these bounds.
constexpr uint64_t kMinNapNs = 10'000, kMaxNapNs = 500'000;

class OfiTransport final : public SocketTransport {
 public:
  OfiTransport(const TransportContext& context, const Settings& settings)
      : SocketTransport(context),
        shared_(context.router, Device::open(settings, context.self.size)),
        accesses_(shared_),
        controls_(Fd::checked(epoll_create1(EPOLL_CLOEXEC), "create an epoll set")) {
    for (size_t i = 0; i < std::clamp<size_t>(device().maxReceives(), 1, kReceives); i++) {
      unposted_.push_back(&receives_.emplace_back(*this, shared_.buffers.takeOrThrow()));
    }
  }

  ~OfiTransport() override { stop(); }

  void stop() override { device().close(); }

  Link& link(Address to) override { return peer(rankOf(to), true); }

  bool watchSetup(std::vector<pollfd>& watched) override {
    watched.push_back({controls_.get(), POLLIN, 0});
    return SocketTransport::watchSetup(watched);
  }

  void serveSetup(std::span<const pollfd> polled) override {
    if (polled.front().revents) readControls();
    SocketTransport::serveSetup(polled.subspan(1));
  }

  bool progress(bool) override {
    if (connected_.empty()) return false;
    shared_.throwIfFailed();
    // Receives are reposted here and not as each completes, so that a frame is on its way to its
    // thread first.
    postReceives();
    bool moved = device().poll();
    if (!greeting_.empty() && std::erase_if(greeting_, std::mem_fn(&Peer::greet)) > 0) {
      device().hideDescriptorsFromChildren();
      moved = true;
    }
    accesses_.hurry();
    return moved;
  }

  uint64_t prepareSleep(std::vector<pollfd>& watched) override {
    if (connected_.empty()) return kNoTimeout;
    uint64_t now = nowNs();
    if (shared_.wasActive.exchange(false)) quietSinceNs_ = now;
    uint64_t quietNs = now - quietSinceNs_;
    if (quietNs >= kPollForNs) {
      for (auto [_, peer] : connected_) peer->announceSleep();
    }
    bool canWait = device().waitFd() >= 0;
    if (canWait) {
      if (!device().tryWait()) return 0;
      watched.push_back({device().waitFd(), POLLIN, 0});
    }
    bool mustRetry = shared_.isBlocked.exchange(false) || !greeting_.empty() || !unposted_.empty();
    bool isExpecting = quietNs < kPollForNs || device().inFlight() > 0;
    if (mustRetry || (isExpecting && !canWait))
      return std::clamp(quietNs / 4, kMinNapNs, kMaxNapNs);
    if (isExpecting) return kPollForNs;
    shared_.isDormant.store(true);
    return shared_.wasActive.load() ? 0 : kNoTimeout;
  }

  bool hasRemoteAccess() const override { return shared_.device->features().hasRma; }

  std::unique_ptr<Registration> expose(Region memory, bool writable) override {
    if (!writable) shared_.expectTransfer(memory.size());
    return hasRemoteAccess() ? device().registerRemote(memory, writable) : nullptr;
  }

  std::unique_ptr<Transfer> startRead(const Pull& pull) override {
    if (!hasRemoteAccess() || pull.exposed.empty()) return nullptr;
    return ofi::startRead(shared_, peer(pull.rank, true), pull);
  }

  bool startAccess(uint32_t rank, const RemoteMemory& part, const Access& access, Bytes data,
                   AccessDone done) override {
    return accesses_.start(peer(rank, true), part, access, data, std::move(done));
  }

 private:
  struct Receive final : Operation {
    Receive(OfiTransport& owner, std::unique_ptr<Buffer> buffer)
        : owner(owner), buffer(std::move(buffer)) {}

    void complete(int error, size_t length) override {
      owner.unposted_.push_back(this);
      // Errors are ignored, since a stranger can cause one. The loss of a peer's packet shows as a
      // gap in the sequence numbers.
      if (error == 0) owner.take({buffer->pages.data(), std::min(length, buffer->pages.size())});
    }

    OfiTransport& owner;
    std::unique_ptr<Buffer> buffer;
  };

  Device& device() { return *shared_.device; }

  Peer& peer(uint32_t rank, bool dialsIfNew) {
    std::lock_guard lock(mutex_);
    auto [entry, isNew] = peers_.try_emplace(rank, shared_, rank, context_.sink);
    if (isNew && dialsIfNew) dial(rank);
    return entry->second;
  }

  bool isConnected(uint32_t rank) override {
    return router_.transportTo(rank) != this || peer(rank, false).hasControl();
  }

  void connected(uint32_t rank, Fd socket) override {
    std::lock_guard lock(context_.progressMutex);
    Peer& added = peer(rank, false);
    epoll_event event{EPOLLIN, {.ptr = &added}};
    if (epoll_ctl(controls_.get(), EPOLL_CTL_ADD, added.connect(std::move(socket)), &event) != 0)
      throwSystem("watch a connection");
    connected_[rank] = &added;
    greeting_.push_back(&added);
    shared_.noteActivity();
    router_.addWork(1);
  }

  void readControls() {
    std::lock_guard lock(context_.progressMutex);
    epoll_event events[kControlsPerPass];
    int count = epoll_wait(controls_.get(), events, kControlsPerPass, 0);
    for (int i = 0; i < count; i++) static_cast<Peer*>(events[i].data.ptr)->readControl();
  }

  void postReceives() {
    for (; !unposted_.empty(); unposted_.pop_back()) {
      Receive& receive = *unposted_.back();
      ssize_t status = device().receive(receive.buffer->first(shared_.packetBytes), receive);
      if (status == -EAGAIN) return;
      if (status != 0)
        throw Error("ERR_FABRIC", "libfabric could not post a receive: " + errorText(status) + ".");
    }
  }

  /** Anybody can send to the endpoint, so nothing here trusts a packet. */
  void take(Bytes packet) {
    if (packet.size() < sizeof(PacketHeader)) return;
    auto header = readAs<PacketHeader>(packet);
    auto sender = connected_.find(header.rank);
    if (sender != connected_.end()) sender->second->receive(header, packet.subspan(sizeof header));
  }

  Shared shared_;
  Accesses accesses_;
  Fd controls_;
  std::mutex mutex_;
  std::unordered_map<uint32_t, Peer> peers_;

  // The progress lock guards these.
  /** The peers that have proved the secret. */
  std::unordered_map<uint32_t, Peer*> connected_;
  std::vector<Peer*> greeting_;
  std::list<Receive> receives_;
  std::vector<Receive*> unposted_;
  uint64_t quietSinceNs_ = 0;
};

const TransportKind kOfi("ofi", TransportKind::make<OfiTransport>, listDevices);

}  // namespace
}  // namespace inuk::ofi
