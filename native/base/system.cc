#include "base/system.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <ctime>
#include <system_error>

namespace inuk {

void throwSystem(const std::string& action) {
  int cause = errno;
  std::string message = "could not " + action + ": " + std::generic_category().message(cause);
  if (cause == EMFILE) message += ". Raise the limit with `ulimit -n`";
  throw Error("ERR_SYSTEM", message + ".");
}

void throwUnknownRequest(uint32_t rank) {
  throw Error("ERR_PROTOCOL", "rank " + std::to_string(rank) + " sent an unknown request.");
}

void throwConnectionLost(uint32_t rank, const std::string& detail) {
  throw Error("ERR_PEER_LOST", "the connection to rank " + std::to_string(rank) + " was lost" +
                                   (detail.empty() ? "." : ": " + detail + "."));
}

uint64_t nowNs() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1'000'000'000 + now.tv_nsec;
}

void fillRandom(void* target, size_t size) {
  if (getentropy(target, size) != 0) throwSystem("read random bytes");
}

Fd::~Fd() {
  if (fd_ >= 0) close(fd_);
}

Fd Fd::checked(int fd, const char* action) {
  if (fd < 0) throwSystem(action);
  return Fd(fd);
}

Fd Fd::memory(size_t size) {
  Fd file = checked(memfd_create("inuktitut", MFD_CLOEXEC), "create shared memory");
  if (ftruncate(file.get(), static_cast<off_t>(size)) != 0) throwSystem("size shared memory");
  return file;
}

Mapping::Mapping(int flags, int fd, size_t size) {
  void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, fd, 0);
  if (start == MAP_FAILED) throwSystem("map " + std::to_string(size) + " bytes");
  region_ = {static_cast<std::byte*>(start), size};
}

Mapping::~Mapping() {
  if (data()) munmap(data(), size());
}

Mapping Mapping::shared(const Fd& file, size_t size) {
  struct stat status;
  if (fstat(file.get(), &status) != 0) throwSystem("look at a file to map");
  // Touching a mapped page beyond the end of the file would raise SIGBUS.
  if (size > static_cast<size_t>(status.st_size))
    throw Error("ERR_INVALID_ARGUMENT", "the file to map is too short.");
  return {MAP_SHARED, file.get(), size};
}

Mapping Mapping::anonymous(size_t size) {
  Mapping mapping(MAP_PRIVATE | MAP_ANONYMOUS, -1, size);
  madvise(mapping.data(), size, MADV_HUGEPAGE);
  return mapping;
}

void preferHugePages(Region memory) {
  constexpr uintptr_t kHugePage = 2 << 20;
  // From this size on, malloc gives a block its own mapping, so the advice ends when it is freed.
  if (memory.size() < 16 * kHugePage) return;
  auto start = (reinterpret_cast<uintptr_t>(memory.data()) + kHugePage - 1) & ~(kHugePage - 1);
  auto end = reinterpret_cast<uintptr_t>(memory.data() + memory.size()) & ~(kHugePage - 1);
  madvise(reinterpret_cast<void*>(start), end - start, MADV_HUGEPAGE);
}

Bell::Bell() : fd_(Fd::checked(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "create a doorbell")) {}

void Bell::ring() const { eventfd_write(fd(), 1); }

void Bell::clear() const {
  eventfd_t count;
  eventfd_read(fd(), &count);
}

void Bell::wait(double milliseconds) const {
  auto nanoseconds = static_cast<int64_t>(milliseconds * 1e6);
  timespec timeout{nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000};
  pollfd watched{fd(), POLLIN, 0};
  if (ppoll(&watched, 1, &timeout, nullptr) > 0) clear();
}

}  // namespace inuk
