#include "engine/engine.h"

namespace inuk {
namespace {

constexpr int kFramesPerPass = 8;

}  // namespace

Engine::Engine(const Handshake::Identity& self)
    : self_(self),
      router_(self.rank, [this](bool urgent) { thread_.wake(urgent); }),
      inbox_(router_.inbox(kEngineThread)),
      bulk_(router_),
      windows_(router_),
      pool_(router_),
      parkingLot_(
          [this](uint32_t thread, const Notice& notice) { router_.notify(thread, notice); }),
      thread_(*this) {}

Transport& Engine::open(const std::string& name, const Settings& settings) {
  if (router_.size() != 0) throw Error("ERR_INVALID_ARGUMENT", "open a transport before start.");
  auto found = std::ranges::find(transports_, name, &Opened::name);
  if (found != transports_.end()) return *found->transport;
  auto lender = [this](uint64_t object) { return lend(object); };
  TransportContext context{self_, router_, *this, bulk_.offers(), progressMutex_, lender};
  transports_.push_back({name, TransportKind::named(name).open(context, settings)});
  return *transports_.back().transport;
}

void Engine::start(std::vector<Peer> peers, int spinners) {
  if (peers.size() != self_.size || std::ranges::any_of(peers, &Route::empty, &Peer::route) ||
      router_.size() != 0) {
    throw Error("ERR_INVALID_ARGUMENT", "an engine starts once, with an address for each rank.");
  }
  std::vector<Router::Peer> opened;
  for (auto& [name, route] : peers)
    opened.push_back({opened.size() == self_.rank ? nullptr : &open(name), std::move(route)});
  router_.setPeers(std::move(opened));
  // Create the link to the main thread now, so that running out of descriptors can be reported
  // without opening one.
  router_.link(addressOf(router_.rank(), 0));
  spinners_ = spinners;
  thread_.start();
}

void Engine::watch(uint32_t rank) {
  if (rank == router_.rank() || rank >= router_.size())
    throw Error("ERR_INVALID_RANK", "a rank can watch only another rank of its job.");
  router_.transportTo(rank)->watch(rank);
}

void Engine::stop() {
  halted_.store(true);
  thread_.stop();
  // Wake every thread, since Node cannot terminate one that is blocked in the addon.
  router_.ringAll();
  stopTransports();
}

void Engine::stopTransports() {
  std::lock_guard lock(progressMutex_);
  for (Opened& each : transports_) each.transport->stop();
}

template <class Function>
bool Engine::guarded(Function work) {
  if (isHalted()) return false;
  std::string text;
  try {
    return work();
  } catch (const Error& error) {
    text = std::string(error.code) + " " + error.what();
  } catch (const std::exception& error) {
    text = std::string("ERR_SYSTEM ") + error.what();
  }
  fault(text);
  return false;
}

void Engine::fault(const std::string& text) {
  if (halted_.exchange(true)) return;
  router_.notify(0, {Notice::kFault, 0}, std::as_bytes(std::span(text)));
}

bool Engine::progress(bool idle) {
  std::unique_lock lock(progressMutex_, std::try_to_lock);
  return lock && progressLocked(idle);
}

bool Engine::canRead(uint32_t rank) {
  std::lock_guard lock(progressMutex_);
  return guarded([&] { return bulk_.canRead(rank); });
}

bool Engine::readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into) {
  if (maySpin()) thread_.notePolling();
  std::lock_guard lock(progressMutex_);
  return guarded(
      [&] { return bulk_.canRead(rank) && (bulk_.readNow(rank, offer, address, into), true); });
}

bool Engine::progressLocked(bool idle) {
  return guarded([&] {
    bool moved = router_.flush();
    for (int i = 0; i < kFramesPerPass; i++) {
      const Ring::Record* record = inbox_->ring().peek();
      if (!record) break;
      handle(record->source, record->payload());
      inbox_->pop();
      moved = true;
    }
    moved |= bulk_.advance();
    for (Opened& each : transports_) moved |= each.transport->progress(idle);
    return moved;
  });
}

void Engine::handle(Address from, Bytes frame) {
  uint32_t rank = rankOf(from);
  switch (readAs<Op>(frame)) {
    case Op::kAccess:
      return windows_.serve(from, frame);
    case Op::kPartKeyRequest:
    case Op::kPartKey:
      return windows_.exchangeKey(rank, frame);
    case Op::kTransport:
      if (!router_.transportTo(rank)) throwUnknownRequest(rank);
      return router_.transportTo(rank)->handle(rank, frame);
    default:
      return bulk_.handle(rank, frame);
  }
}

std::vector<int> Engine::lend(uint64_t object) {
  if (object > kEngineThread) return windows_.lend(object);
  return router_.inbox(static_cast<uint32_t>(object))->descriptors();
}

void Engine::deliver(Address from, uint32_t toThread, Bytes frame) {
  if (toThread == kEngineThread) return handle(from, frame);
  if (readAs<Notice::Kind>(frame) == Notice::kAccessed) windows_.noteAnswer(rankOf(from), frame);
  Address to = addressOf(router_.rank(), toThread);
  router_.link(to).send(from, to, frame, {});
}

Region Engine::locate(const DataHeader& header, size_t size) { return bulk_.locate(header, size); }

void Engine::pieceReceived(const DataHeader& header, size_t size) {
  bulk_.pieceReceived(header, size);
}

bool Engine::watchSetup(std::vector<pollfd>& watched) {
  if (isHalted()) return false;
  bool hasDeadlines = false;
  for (Opened& each : transports_) {
    size_t before = watched.size();
    hasDeadlines |= each.transport->watchSetup(watched);
    each.watched = watched.size() - before;
  }
  return hasDeadlines;
}

void Engine::serveSetup(std::span<const pollfd> polled) {
  guarded([&] {
    for (Opened& each : transports_) {
      each.transport->serveSetup(polled.first(each.watched));
      polled = polled.subspan(each.watched);
    }
    return true;
  });
}

uint64_t Engine::prepareSleep(std::vector<pollfd>& watched) {
  std::lock_guard lock(progressMutex_);
  if (isHalted()) return kNoTimeout;
  watched.push_back({inbox_->doorbell().fd(), POLLIN, 0});
  watched.push_back({router_.roomFd(), POLLIN, 0});
  router_.watchBlocked(watched);
  if (progressLocked(false) || !inbox_->ring().arm()) return 0;
  // The sender may be writing the last chunks of a shared copy, and rings no doorbell when it is
  // done. So only nap while a pull is under way.
  uint64_t timeoutNs = bulk_.hasWork() ? ProgressThread::kNapNs : kNoTimeout;
  bool isReady = guarded([&] {
    for (Opened& each : transports_)
      timeoutNs = std::min(timeoutNs, each.transport->prepareSleep(watched));
    return true;
  });
  return isReady ? timeoutNs : 0;
}

void Engine::endSleep(std::span<const pollfd> polled) {
  inbox_->ring().disarm();
  if (polled.empty()) return;
  if (polled[0].revents) inbox_->doorbell().clear();
  if (polled[1].revents) router_.acknowledgeRoom();
}

}  // namespace inuk
