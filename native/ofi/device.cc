#include "ofi/device.h"

#include <fcntl.h>
#include <unistd.h>

#include <thread>

#include "base/signals.h"

namespace inuk::ofi {
namespace {

// The most operations under way at once. Some providers cannot tell when their completion queue
// overruns, so the queue has room for all of these and as many receives.
constexpr size_t kMaxInFlight = 1024;
constexpr size_t kCompletionsPerPoll = 16;

template <class Object>
void closeObject(Object*& object) {
  if (Object* open = std::exchange(object, nullptr)) open->fid.ops->close(&open->fid);
}

int lowestFreeDescriptor() {
  return Fd::checked(::open("/", O_PATH | O_CLOEXEC), "open a descriptor").get();
}

/**
 * The open devices of this process. It is never destroyed, since it is used while the process
 * exits.
 */
struct OpenDevices {
  std::mutex mutex;
  std::unordered_set<Device*> all;
};
OpenDevices& openDevices = *new OpenDevices;

}  // namespace

Device::Device(const Settings& settings)
    : firstDescriptor_(lowestFreeDescriptor()),
      features_(describeDevice(settings)),
      mrMode_(features_.info->domain_attr->mr_mode),
      title_("libfabric's " + settings.at("provider") + " on " + settings.at("domain")),
      maxInFlight_(std::clamp<size_t>(features_.info->tx_attr->size, 1, kMaxInFlight)) {
  fillRandom(&keySecret_, sizeof keySecret_);
}

std::shared_ptr<Device> Device::open(const Settings& settings, uint32_t peers) {
  std::shared_ptr<Device> device(new Device(settings));
  device->openEndpoint(peers, !settings.contains("polls"));
  device->hideDescriptorsFromChildren();
  // After process.exit() the progress thread would go on polling while libfabric unloads its
  // providers. This handler runs before libfabric's, since it is registered later.
  [[maybe_unused]] static int once = std::atexit(closeAllAtExit);
  std::lock_guard lock(openDevices.mutex);
  openDevices.all.insert(device.get());
  return device;
}

Device::~Device() {
  {
    std::lock_guard lock(openDevices.mutex);
    openDevices.all.erase(this);
  }
  close();
}

void Device::closeAllAtExit() {
  std::lock_guard lock(openDevices.mutex);
  for (Device* device : openDevices.all) {
    // Give up on the lock after a second: a provider may call exit() itself, with the lock held.
    for (int tries = 0; tries < 1000; tries++) {
      if (std::unique_lock own(device->mutex_, std::try_to_lock); own) {
        device->closeLocked();
        break;
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  }
}

void Device::check(ssize_t status, const char* action) const {
  if (status >= 0) return;
  throw Error("ERR_FABRIC", title_ + " could not " + action + ": " + errorText(status) + ".");
}

void Device::openEndpoint(uint32_t peers, bool wantsWaitFd) {
  // libfabric's provider `shm` installs signal handlers, and other providers start threads.
  SignalHandlersKept handlers;
  SignalsBlocked inherited;
  abi::Info* info = features_.info.get();
  check(library().fabric(info->fabric_attr, &fabric_, nullptr), "open the fabric");
  check(fabric_->ops->domain(fabric_, info, &domain_, nullptr), "open a domain");
  abi::AvAttr av = {};
  av.type = info->domain_attr->av_type;
  av.count = peers;
  check(domain_->ops->av_open(domain_, &av, &av_, nullptr), "open an address vector");
  openQueue(wantsWaitFd);
  check(domain_->ops->endpoint(domain_, info, &ep_, nullptr), "open an endpoint");
  abi::Fid* endpoint = &ep_->fid;
  check(endpoint->ops->bind(endpoint, &av_->fid, 0), "bind an address vector");
  check(endpoint->ops->bind(endpoint, &cq_->fid, abi::kSend | abi::kRecv), "bind a queue");
  check(endpoint->ops->control(endpoint, abi::kEnable, nullptr), "enable an endpoint");
}

void Device::openQueue(bool wantsWaitFd) {
  abi::CqAttr attributes = {};
  attributes.size = 2 * kMaxInFlight;
  attributes.format = abi::kCqFormatMsg;
  attributes.wait_obj = abi::kWaitFd;
  if (wantsWaitFd && domain_->ops->cq_open(domain_, &attributes, &cq_, nullptr) == 0) {
    int fd = -1;
    if (cq_->fid.ops->control(&cq_->fid, abi::kGetWait, &fd) == 0 && fd >= 0)
      return waitFd_.store(fd);
    closeObject(cq_);
  }
  cq_ = nullptr;
  attributes.wait_obj = abi::kWaitNone;
  check(domain_->ops->cq_open(domain_, &attributes, &cq_, nullptr), "open a completion queue");
}

void Device::hideDescriptorsFromChildren() const {
  // close_range and its flag CLOSE_RANGE_CLOEXEC, of Linux 5.11, which glibc 2.28 does not name.
  // Node's own descriptors in the range have the flag already.
  constexpr long kCloseRange = 436, kOnlyOnExec = 4;
  syscall(kCloseRange, std::max(firstDescriptor_, STDERR_FILENO + 1), ~0U, kOnlyOnExec);
}

void Device::close() {
  std::lock_guard lock(mutex_);
  closeLocked();
}

void Device::closeLocked() {
  // The endpoint goes first, so that no operation still uses a region. Under FI_MR_ENDPOINT it may
  // refuse to close while regions are bound to it.
  if (ep_ && ep_->fid.ops->close(&ep_->fid) != -EBUSY) ep_ = nullptr;
  for (abi::Mr* mr : std::exchange(registered_, {})) closeObject(mr);
  closeObject(ep_);
  closeObject(cq_);
  closeObject(av_);
  closeObject(domain_);
  closeObject(fabric_);
}

size_t Device::name(Region into) {
  std::lock_guard lock(mutex_);
  size_t size = into.size();
  check(ep_ ? ep_->cm->getname(&ep_->fid, into.data(), &size) : -ECANCELED, "name its endpoint");
  return size;
}

uint64_t Device::addPeer(Bytes name) {
  std::lock_guard lock(mutex_);
  uint64_t address = abi::kAnyAddress;
  int added = av_ ? av_->ops->insert(av_, name.data(), 1, &address, 0, nullptr) : -ECANCELED;
  check(added == 0 ? -EINVAL : added, "take the address of a rank");
  return address;
}

std::unique_ptr<Device::Memory> Device::registerLocal(Region bytes) {
  if (!(mrMode_ & abi::kMrLocal)) return std::make_unique<Memory>();
  return registerMemory(
      bytes, abi::kSend | abi::kRecv | (features_.hasRma ? abi::kRead | abi::kWrite : 0));
}

std::unique_ptr<Device::Memory> Device::registerRemote(Region bytes, bool writable) {
  if (bytes.empty()) return nullptr;
  return registerMemory(bytes, abi::kRemoteRead | (writable ? abi::kRemoteWrite : 0));
}

/** Makes a key that a stranger cannot guess, for providers that let the application choose keys. */
uint64_t Device::nextKey() {
  size_t bytes = std::clamp<size_t>(features_.info->domain_attr->mr_key_size, 1, sizeof(uint64_t));
  // The top bit stays clear, so that no key is kNoKey.
  return siphash(keySecret_, bytesOf(++keysMade_)) >> (64 - 8 * bytes + 1);
}

std::unique_ptr<Device::Memory> Device::registerMemory(Region bytes, uint64_t access) {
  auto memory = std::make_unique<Memory>();
  std::lock_guard lock(mutex_);
  if (!ep_) return nullptr;
  abi::Mr* mr = nullptr;
  uint64_t key = mrMode_ & abi::kMrProvKey ? 0 : nextKey();
  if (domain_->mr->reg(&domain_->fid, bytes.data(), bytes.size(), access, 0, key, 0, &mr, nullptr))
    return nullptr;
  bool isEnabled =
      !(mrMode_ & abi::kMrEndpoint) || (mr->fid.ops->bind(&mr->fid, &ep_->fid, 0) == 0 &&
                                        mr->fid.ops->control(&mr->fid, abi::kEnable, nullptr) == 0);
  if (!isEnabled || ((access & abi::kRemoteRead) && mr->key == abi::kNoKey)) {
    closeObject(mr);
    return nullptr;
  }
  registered_.insert(mr);
  memory->device_ = shared_from_this();
  memory->mr_ = mr;
  memory->descriptor_ = mr->mem_desc;
  uint64_t base = mrMode_ & abi::kMrVirtAddr ? reinterpret_cast<uint64_t>(bytes.data()) : 0;
  memory->remote = {base, bytes.size(), mr->key};
  return memory;
}

Device::Memory::~Memory() {
  if (!device_) return;
  std::lock_guard lock(device_->mutex_);
  if (device_->registered_.erase(mr_)) closeObject(mr_);
}

ssize_t Device::receive(Local into, Operation& operation) {
  std::lock_guard lock(mutex_);
  if (!ep_) return -EAGAIN;
  operation.context_.isReceive = true;
  return ep_->msg->recv(ep_, into.bytes.data(), into.bytes.size(), into.memory.descriptor_,
                        abi::kAnyAddress, &operation.context_);
}

ssize_t Device::inject(uint64_t peer, Bytes bytes) {
  std::lock_guard lock(mutex_);
  return ep_ ? ep_->msg->inject(ep_, bytes.data(), bytes.size(), peer) : -EAGAIN;
}

template <class Post>
ssize_t Device::transmit(Operation& operation, Post post) {
  std::lock_guard lock(mutex_);
  if (!ep_ || inFlight_.load() >= maxInFlight_) return -EAGAIN;
  ssize_t status = post(&operation.context_);
  if (status == 0) inFlight_++;
  return status;
}

ssize_t Device::send(uint64_t peer, Local from, Operation& operation) {
  return transmit(operation, [&](void* context) {
    return ep_->msg->send(ep_, from.bytes.data(), from.bytes.size(), from.memory.descriptor_, peer,
                          context);
  });
}

ssize_t Device::read(const Remote& from, Local into, Operation& operation) {
  iovec local{into.bytes.data(), into.bytes.size()};
  abi::RemoteRun run{from.address, into.bytes.size(), from.key};
  void* descriptor = into.memory.descriptor_;
  return transmit(operation, [&](void* context) {
    abi::RmaMessage message{&local, &descriptor, 1, from.peer, &run, 1, context, 0};
    return ep_->rma->readmsg(ep_, &message, abi::kCompletion);
  });
}

ssize_t Device::write(const Remote& to, Local from, Operation& operation) {
  iovec local{from.bytes.data(), from.bytes.size()};
  abi::RemoteRun run{to.address, from.bytes.size(), to.key};
  void* descriptor = from.memory.descriptor_;
  return transmit(operation, [&](void* context) {
    abi::RmaMessage message{&local, &descriptor, 1, to.peer, &run, 1, context, 0};
    uint64_t level =
        features_.hasDeliveryComplete ? abi::kDeliveryComplete : abi::kTransmitComplete;
    return ep_->rma->writemsg(ep_, &message, abi::kCompletion | level);
  });
}

ssize_t Device::atomic(const Remote& at, const Atomic& what, Local operands, Operation& operation) {
  size_t size = what.type <= abi::kUint32 ? 4 : 8;
  std::byte* first = operands.bytes.data();
  abi::RemoteRun run{at.address, what.count, at.key};
  iovec values{first, what.count};
  void* descriptor = operands.memory.descriptor_;
  return transmit(operation, [&](void* context) {
    abi::AtomicMessage message{&values, &descriptor, 1,       at.peer, &run,
                               1,       what.type,   what.op, context, 0};
    constexpr uint64_t kFlags = abi::kCompletion | abi::kDeliveryComplete;
    if (what.form == Atomic::kUpdate) return ep_->atomic->writemsg(ep_, &message, kFlags);
    iovec second{first + size, 1};
    if (what.form == Atomic::kFetch)
      return ep_->atomic->readwritemsg(ep_, &message, &second, &descriptor, 1, kFlags);
    iovec third{first + 2 * size, 1};
    return ep_->atomic->compwritemsg(ep_, &message, &second, &descriptor, 1, &third, &descriptor, 1,
                                     kFlags);
  });
}

bool Device::supports(const Atomic& what) {
  std::lock_guard lock(mutex_);
  if (!ep_ || !features_.hasAtomics) return false;
  auto valid = what.form == Atomic::kUpdate  ? ep_->atomic->writevalid
               : what.form == Atomic::kFetch ? ep_->atomic->readwritevalid
                                             : ep_->atomic->compwritevalid;
  size_t most = 0;
  return valid(ep_, what.type, what.op, &most) == 0 && what.count <= most;
}

bool Device::poll() {
  abi::CqEntry entries[kCompletionsPerPoll];
  ssize_t count;
  int error = 0;
  {
    std::lock_guard lock(mutex_);
    if (!ep_) return false;
    count = cq_->ops->read(cq_, entries, kCompletionsPerPoll);
    if (count == -abi::kErrorAvailable) {
      abi::CqError failed = {};
      count = cq_->ops->readerr(cq_, &failed, 0);
      entries[0] = {failed.op_context, 0, 0};
      error = failed.err != 0 ? failed.err : EIO;
    }
  }
  if (count == -EAGAIN || count == -EINTR) return false;
  check(count, "read its completion queue");
  for (const abi::CqEntry& entry : std::span(entries, static_cast<size_t>(count))) {
    // An error with no context can be ignored. It is about an injected packet, whose loss shows
    // when the peer next announces sleep, or about something that a stranger has sent.
    auto* context = static_cast<Operation::Context*>(entry.op_context);
    if (!context) continue;
    if (!context->isReceive) inFlight_--;
    context->owner->complete(error, entry.len);
  }
  return count > 0;
}

bool Device::tryWait() {
  std::lock_guard lock(mutex_);
  if (!ep_) return true;
  abi::Fid* queue = &cq_->fid;
  int status = fabric_->ops->trywait(fabric_, &queue, 1);
  // This provider's descriptor can never be slept on, so behave as if it had none.
  if (status == -ENOSYS || status == -EINVAL) waitFd_.store(-1);
  return status == 0;
}

}  // namespace inuk::ofi
