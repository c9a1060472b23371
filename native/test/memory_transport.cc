// A minimal but complete transport, which joins two engines in one process. engine_test.cc runs on
// it as on the others.
#include "engine/router.h"
#include "net/frame_reader.h"
#include "net/stream_link.h"

namespace inuk {
namespace {

/** The bytes on their way to one rank. */
struct Pipe {
  std::mutex mutex;
  std::vector<std::byte> bytes;
  Bell bell;
} pipes[2];

class MemoryLink final : public StreamLink {
 public:
  MemoryLink(Router& router, Pipe& pipe)
      : StreamLink(router.scheduler(), router.passes()), pipe_(pipe) {}

  /** A pipe is never full. */
  void watchRoom(std::vector<pollfd>&) override {}

 private:
  size_t writeRuns(std::span<iovec> runs, size_t size) override {
    std::lock_guard lock(pipe_.mutex);
    for (auto [start, length] : runs) {
      auto* first = static_cast<std::byte*>(start);
      pipe_.bytes.insert(pipe_.bytes.end(), first, first + length);
    }
    pipe_.bell.ring();
    return size;
  }

  Pipe& pipe_;
};

class MemoryTransport final : public Transport {
 public:
  MemoryTransport(const TransportContext& context, const Settings&)
      : incoming_(pipes[context.self.rank]),
        link_(context.router, pipes[1 - context.self.rank]),
        reader_(1 - context.self.rank, context.sink) {
    incoming_.bytes.clear();
    context.router.addWork(1);
  }

  uint16_t listen(const SocketAddress&, const std::optional<SocketAddress>&) override { return 0; }

  Link& link(Address) override { return link_; }

  bool progress(bool) override {
    std::unique_lock lock(incoming_.mutex);
    incoming_.bell.clear();
    std::vector<std::byte> arrived = std::exchange(incoming_.bytes, {});
    lock.unlock();
    reader_.take(arrived);
    return !arrived.empty();
  }

  uint64_t prepareSleep(std::vector<pollfd>& watched) override {
    watched.push_back({incoming_.bell.fd(), POLLIN, 0});
    return kNoTimeout;
  }

 private:
  Pipe& incoming_;
  MemoryLink link_;
  FrameReader reader_;
};

const TransportKind kMemory("memory", TransportKind::make<MemoryTransport>);

}  // namespace
}  // namespace inuk
