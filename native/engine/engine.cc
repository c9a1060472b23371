#include "engine/engine.h"

namespace inuk {
namespace {

constexpr int kFramesPerPass = 8;

}  // namespace

Engine::Engine(const Handshake::Identity& self, bool singleCopy)
    : size_(self.size),
      switchboard_(self, *this),
      router_(self.rank, switchboard_, [this](bool urgent) { thread_.wake(urgent); }),
      inbox_(router_.inbox(kEngineThread)),
      connections_(*this),
      bulk_(router_, singleCopy),
      windows_(router_, switchboard_, [this] { thread_.wake(true); }),
      pool_(router_),
      parkingLot_(
          [this](uint32_t thread, const Notice& notice) { router_.notify(thread, notice); }),
      thread_(*this) {}

void Engine::start(std::vector<Route> peers, int spinners) {
  if (peers.size() != size_ || std::ranges::any_of(peers, &Route::empty) || router_.size() != 0) {
    throw Error("ERR_INVALID_ARGUMENT", "an engine starts once, with an address for each rank.");
  }
  router_.setPeers(std::move(peers));
  // Made now, so that reporting a lack of descriptors needs none.
  router_.link(addressOf(router_.rank(), 0));
  spinners_ = spinners;
  thread_.start();
}

void Engine::watch(uint32_t rank) {
  if (rank == router_.rank()) throw Error("ERR_INVALID_RANK", "a rank cannot watch itself.");
  router_.link(addressOf(rank, 0));
  if (!router_.sharesMemory(rank)) return;
  switchboard_.dial({rank, router_.routeTo(rank), Switchboard::kLifeline});
  thread_.wake(true);
}

void Engine::stop() {
  halted_.store(true);
  thread_.stop();
  // Node cannot end a thread that is blocked in the addon.
  router_.ringAll();
  awaitProgress();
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
    moved |= bulk_.advance(idle);
    return connections_.read() || moved;
  });
}

void Engine::handle(Address from, Bytes frame) {
  if (readAs<Op>(frame) == Op::kAccess) return windows_.serve(from, frame);
  bulk_.handle(rankOf(from), frame);
}

std::vector<int> Engine::lend(uint64_t object) {
  if (object > kEngineThread) return windows_.lend(object);
  return router_.inbox(static_cast<uint32_t>(object))->descriptors();
}

bool Engine::isConnected(uint32_t rank) {
  return router_.sharesMemory(rank) || router_.tcpLink(rank).connected();
}

void Engine::connected(uint32_t rank, Fd socket) {
  std::lock_guard lock(progressMutex_);
  connections_.add(rank, socket.get());
  router_.tcpLink(rank).connect(std::move(socket));
}

void Engine::deliver(Address from, uint32_t toThread, Bytes frame) {
  if (toThread == kEngineThread) return handle(from, frame);
  Address to = addressOf(router_.rank(), toThread);
  router_.link(to).send(from, to, frame, {});
}

Region Engine::locate(const DataHeader& header, size_t size) { return bulk_.locate(header, size); }

void Engine::landed(const DataHeader& header, size_t size) { bulk_.landed(header, size); }

bool Engine::watchCalls(std::vector<pollfd>& watched) {
  return !isHalted() && switchboard_.watch(watched);
}

void Engine::serveCalls(std::span<const pollfd> polled) {
  guarded([&] { return switchboard_.serve(polled), true; });
}

Engine::Sleep Engine::prepareSleep(std::vector<pollfd>& watched) {
  std::lock_guard lock(progressMutex_);
  if (isHalted()) return Sleep::kDeep;
  watched.push_back({inbox_->doorbell().fd(), POLLIN, 0});
  watched.push_back({router_.roomFd(), POLLIN, 0});
  watched.push_back({connections_.fd(), POLLIN, 0});
  router_.watchBlocked(watched);
  if (progressLocked(false) || !inbox_->ring().arm()) return Sleep::kNone;
  // What is left of a copy is in the sender's hands, and it rings no bell.
  return bulk_.hasWork() ? Sleep::kBrief : Sleep::kDeep;
}

void Engine::endSleep(std::span<const pollfd> polled) {
  inbox_->ring().disarm();
  if (polled.empty()) return;
  if (polled[0].revents) inbox_->doorbell().clear();
  if (polled[1].revents) router_.acknowledgeRoom();
}

}  // namespace inuk
