// A libfabric that makes the demands of hardware, and ends the process when one is not met. The
// real library's tcp;ofi_rxm moves the bytes.
//
// STRICT_PROVIDER  The provider to imitate, from kProfiles.
// STRICT_FAULT     "unplugged": sends vanish. "lossy": they do after a while. "gap": one
//                  does. "memlock": only small regions can be registered, and few. "broken": no
//                  endpoint opens.
// STRICT_COUNTS    A file to which each endpoint adds a line of JSON, with what it has posted.
#include <dlfcn.h>
#include <rdma/fabric.h>
#include <rdma/fi_atomic.h>
#include <rdma/fi_domain.h>
#include <rdma/fi_endpoint.h>
#include <rdma/fi_rma.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <random>
#include <string>
#include <vector>

namespace {

struct Profile {
  const char* name;
  int mrMode;
  uint64_t mode;
  size_t injectSize;
  bool hasWaitObject, hasRma;
};
constexpr int kBasic = FI_MR_VIRT_ADDR | FI_MR_ALLOCATED | FI_MR_PROV_KEY;
// After fi_verbs(7), fi_cxi(7), and fi_efa(7) for a card without RDMA.
constexpr Profile kProfiles[] = {
    {"verbs;ofi_rxm", kBasic | FI_MR_LOCAL, FI_CONTEXT, 64, true, true},
    {"cxi", kBasic | FI_MR_ENDPOINT, 0, 64, false, true},
    {"efa", kBasic | FI_MR_LOCAL, FI_CONTEXT2, 0, false, false},
};
constexpr size_t kMaxMessage = 12'000, kQueueDepth = 24, kMaxLockedRegion = 16 << 10;
constexpr unsigned kSendsBeforeLoss = 50;
// What the transport needs to start, which is 24 receives and 8 packets, and one window.
constexpr unsigned kMaxLockedRegions = 33;

std::string variable(const char* name) { return getenv(name) ? getenv(name) : ""; }

void demand(bool isMet, const char* what) {
  if (isMet) return;
  fprintf(stderr, "strict provider: %s\n", what);
  _Exit(70);
}

const Profile& profile() {
  static auto found = std::ranges::find(kProfiles, variable("STRICT_PROVIDER"), &Profile::name);
  demand(found != std::end(kProfiles), "STRICT_PROVIDER names no profile");
  return *found;
}

bool hasFault(const char* name) {
  static const std::string& fault = *new std::string(variable("STRICT_FAULT"));
  return fault == name;
}

void* realSymbol(const char* name) {
  static void* library = dlopen("libfabric.so.1", RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
  demand(library, "the real libfabric did not load");
  return dlsym(library, name);
}
#define REAL(function) reinterpret_cast<decltype(&function)>(realSymbol(#function))

struct Region {
  fid_mr visible;
  fid_mr* real;
  const char* start;
  size_t size;
  uint64_t access;
  bool isBound = false;
  int users = 0;
};

struct Posted {
  std::vector<Region*> regions;
  bool isReceive;
};

/**
 * The state of the one endpoint that is open at a time. It is never destroyed, since it is used at
 * exit.
 */
struct State {
  fi_ops_fabric fabric;
  fi_ops_domain domain;
  fi_ops_mr mr;
  fi_ops_cq cq;
  fi_ops endpoint;
  fi_ops_msg msg;
  fi_ops_rma rma;
  fi_ops_atomic atomic;
  std::map<void*, Posted> posted;
  std::vector<fi_cq_msg_entry> heldBack;
  std::map<std::string, unsigned> counts;
  std::minstd_rand random;
  int boundRegions = 0;
  size_t transmits = 0;
}& real = *new State;

/** Keeps an object's table of functions in `kept`, and gives the object a copy to change. */
template <class Table>
Table& patch(Table*& table, Table& kept) {
  kept = *table;
  return *(table = new Table(kept));
}

size_t contextBytes() {
  return profile().mode & FI_CONTEXT2 ? sizeof(fi_context2)
         : profile().mode             ? sizeof(fi_context)
                                      : 0;
}

struct Use {
  const void* start;
  size_t size;
  void* descriptor;
  uint64_t access;
};

/** Checks an operation, refuses it now and then, and otherwise has `post` pass it on. */
template <class Post>
ssize_t checked(const char* kind, void* context, std::vector<Use> uses, Post post) {
  Posted operation{{}, uses[0].access == FI_RECV};
  for (const Use& use : uses) {
    demand(use.size <= kMaxMessage, "an operation exceeds max_msg_size");
    if (!(profile().mrMode & FI_MR_LOCAL)) continue;
    auto* region = static_cast<Region*>(use.descriptor);
    auto* start = static_cast<const char*>(use.start);
    demand(region && start >= region->start && start + use.size <= region->start + region->size,
           "a buffer is not within the region of its descriptor");
    demand(region->access & use.access, "a region lacks the access that an operation needs");
    operation.regions.push_back(region);
  }
  demand(context && !real.posted.contains(context), "a context is missing or in use");
  if (real.random() % 5 == 0 || (!operation.isReceive && real.transmits == kQueueDepth))
    return -FI_EAGAIN;
  if (ssize_t status = post()) return status;
  memset(context, 0xa5, contextBytes());
  for (Region* region : operation.regions) region->users++;
  real.transmits += !operation.isReceive;
  real.posted[context] = operation;
  real.counts[kind]++;
  return 0;
}

void finish(void* context) {
  auto operation = real.posted.extract(context);
  if (!operation) return;
  auto* bytes = static_cast<unsigned char*>(context);
  demand(std::all_of(bytes, bytes + contextBytes(), [](auto byte) { return byte == 0xa5; }),
         "a context changed while its operation was under way");
  for (Region* region : operation.mapped().regions) region->users--;
  real.transmits -= !operation.mapped().isReceive;
}

bool losesSends() {
  unsigned sent = real.counts["inject"] + real.counts["send"];
  return hasFault("unplugged") || (hasFault("lossy") && sent >= kSendsBeforeLoss) ||
         (hasFault("gap") && sent == kSendsBeforeLoss);
}

void patchMessages(fi_ops_msg& msg) {
  msg.recv = [](fid_ep* ep, void* data, size_t size, void* desc, fi_addr_t from, void* context) {
    return checked("recv", context, {{data, size, desc, FI_RECV}},
                   [&] { return real.msg.recv(ep, data, size, nullptr, from, context); });
  };
  msg.send = [](fid_ep* ep, const void* data, size_t size, void* desc, fi_addr_t to,
                void* context) {
    return checked("send", context, {{data, size, desc, FI_SEND}}, [&]() -> ssize_t {
      if (!losesSends()) return real.msg.send(ep, data, size, nullptr, to, context);
      real.heldBack.push_back({context, FI_SEND, 0});
      return 0;
    });
  };
  msg.inject = [](fid_ep* ep, const void* data, size_t size, fi_addr_t to) -> ssize_t {
    demand(size <= profile().injectSize, "an injected message exceeds inject_size");
    if (real.random() % 5 == 0) return -FI_EAGAIN;
    ssize_t status = losesSends() ? 0 : real.msg.inject(ep, data, size, to);
    real.counts["inject"] += status == 0;
    return status;
  };
}

template <class Message>
Message withoutDescriptor(const Message* message) {
  static void* none = nullptr;
  Message plain = *message;
  plain.desc = &none;
  return plain;
}

void patchRma(fi_ops_rma& rma) {
  rma.readmsg = [](fid_ep* ep, const fi_msg_rma* message, uint64_t flags) {
    demand(profile().hasRma, "this provider has no RMA");
    auto [start, size] = message->msg_iov[0];
    fi_msg_rma plain = withoutDescriptor(message);
    return checked("read", plain.context, {{start, size, message->desc[0], FI_READ}},
                   [&] { return real.rma.readmsg(ep, &plain, flags); });
  };
  rma.writemsg = [](fid_ep* ep, const fi_msg_rma* message, uint64_t flags) {
    demand(profile().hasRma, "this provider has no RMA");
    // verbs cannot tell when the target sees a write.
    demand(flags & (strstr(profile().name, "verbs") ? FI_TRANSMIT_COMPLETE : FI_DELIVERY_COMPLETE),
           "a write completes too early");
    auto [start, size] = message->msg_iov[0];
    fi_msg_rma plain = withoutDescriptor(message);
    return checked("write", plain.context, {{start, size, message->desc[0], FI_WRITE}},
                   [&] { return real.rma.writemsg(ep, &plain, flags); });
  };
}

Use useOf(const fi_msg_atomic* message, const fi_ioc* elements, void** desc, uint64_t access) {
  demand(strstr(profile().name, "ofi_rxm"), "a card's atomics are not atomic with the processor's");
  size_t size = message->datatype <= FI_UINT32 ? 4 : 8;
  return {elements->addr, elements->count * size, desc[0], access};
}

void patchAtomics(fi_ops_atomic& atomic) {
  atomic.writemsg = [](fid_ep* ep, const fi_msg_atomic* message, uint64_t flags) {
    fi_msg_atomic plain = withoutDescriptor(message);
    return checked("atomic", plain.context,
                   {useOf(message, plain.msg_iov, message->desc, FI_WRITE)},
                   [&] { return real.atomic.writemsg(ep, &plain, flags); });
  };
  atomic.readwritemsg = [](fid_ep* ep, const fi_msg_atomic* message, fi_ioc* result, void** desc,
                           size_t count, uint64_t flags) {
    fi_msg_atomic plain = withoutDescriptor(message);
    return checked(
        "fetch", plain.context,
        {useOf(message, plain.msg_iov, message->desc, FI_WRITE),
         useOf(message, result, desc, FI_READ)},
        [&] { return real.atomic.readwritemsg(ep, &plain, result, plain.desc, count, flags); });
  };
  atomic.compwritemsg = [](fid_ep* ep, const fi_msg_atomic* message, const fi_ioc* compare,
                           void** compareDesc, size_t, fi_ioc* result, void** desc, size_t,
                           uint64_t flags) {
    fi_msg_atomic plain = withoutDescriptor(message);
    std::vector uses{useOf(message, plain.msg_iov, message->desc, FI_WRITE),
                     useOf(message, compare, compareDesc, FI_WRITE),
                     useOf(message, result, desc, FI_READ)};
    return checked("compare", plain.context, uses, [&] {
      return real.atomic.compwritemsg(ep, &plain, compare, plain.desc, 1, result, plain.desc, 1,
                                      flags);
    });
  };
}

int closeEndpoint(fid* endpoint) {
  if (real.boundRegions > 0) return -FI_EBUSY;
  int status = real.endpoint.close(endpoint);
  while (!real.posted.empty()) finish(real.posted.begin()->first);
  real.heldBack.clear();
  if (FILE* file = fopen(variable("STRICT_COUNTS").c_str(), "a")) {
    fprintf(file, "{\"provider\":\"%s\"", profile().name);
    for (auto& [kind, count] : real.counts) fprintf(file, ",\"%s\":%u", kind.c_str(), count);
    fputs("}\n", file);
    fclose(file);
  }
  real.counts.clear();
  return status;
}

/** Undoes what `fi_getinfo` has changed. */
fi_info* realInfo(const fi_info* shown) {
  fi_info* info = REAL(fi_dupinfo)(shown);
  info->fabric_attr->prov_name = strdup("tcp;ofi_rxm");
  info->domain_attr->mr_mode = FI_MR_BASIC;
  info->mode = 0;
  info->tx_attr->size = info->rx_attr->size = 128;
  info->tx_attr->inject_size = 64;
  return info;
}

int openEndpoint(fid_domain* domain, fi_info* info, fid_ep** ep, void* context) {
  if (hasFault("broken")) return -FI_ENODEV;
  if (int status = real.domain.endpoint(domain, realInfo(info), ep, context)) return status;
  patch((*ep)->fid.ops, real.endpoint).close = closeEndpoint;
  patchMessages(patch((*ep)->msg, real.msg));
  patchRma(patch((*ep)->rma, real.rma));
  if ((*ep)->atomic) patchAtomics(patch((*ep)->atomic, real.atomic));
  return 0;
}

/** Gives completions late, and in any order. */
ssize_t readQueue(fid_cq* cq, void* into, size_t most) {
  fi_cq_msg_entry fresh[16];
  ssize_t count = real.cq.read(cq, fresh, std::size(fresh));
  if (count == -FI_EAVAIL) return count;
  std::vector<fi_cq_msg_entry>& held = real.heldBack;
  held.insert(held.end(), fresh, fresh + std::max<ssize_t>(count, 0));
  std::ranges::shuffle(held, real.random);
  size_t given = std::min<size_t>(most, real.random() % (held.size() + 1));
  for (size_t i = 0; i < given; i++, held.pop_back()) {
    finish(held.back().op_context);
    static_cast<fi_cq_msg_entry*>(into)[i] = held.back();
  }
  return given > 0 ? static_cast<ssize_t>(given) : -FI_EAGAIN;
}

int openQueue(fid_domain* domain, fi_cq_attr* attributes, fid_cq** cq, void* context) {
  if (attributes->wait_obj != FI_WAIT_NONE && !profile().hasWaitObject) return -FI_ENOSYS;
  if (int status = real.domain.cq_open(domain, attributes, cq, context)) return status;
  fi_ops_cq& ops = patch((*cq)->ops, real.cq);
  ops.read = readQueue;
  ops.readerr = [](fid_cq* queue, fi_cq_err_entry* entry, uint64_t flags) {
    ssize_t count = real.cq.readerr(queue, entry, flags);
    if (count > 0) finish(entry->op_context);
    return count;
  };
  return 0;
}

int closeRegion(fid* mr) {
  auto* region = reinterpret_cast<Region*>(mr);
  demand(region->users == 0, "a region was closed while an operation used it");
  size_t intoPage = reinterpret_cast<uintptr_t>(region->start) % 4096;
  demand(msync(const_cast<char*>(region->start) - intoPage, region->size + intoPage, MS_ASYNC) == 0,
         "memory was unmapped while it was registered");
  real.boundRegions -= region->isBound;
  real.counts["closed"]++;
  int status = fi_close(&region->real->fid);
  delete region;
  return status;
}

int registerRegion(fid* domain, const void* start, size_t size, uint64_t access, uint64_t offset,
                   uint64_t key, uint64_t flags, fid_mr** mr, void* context) {
  static fi_ops ops = [] {
    fi_ops table = {};
    table.close = closeRegion;
    table.bind = [](fid* self, fid*, uint64_t) {
      real.boundRegions++;
      return reinterpret_cast<Region*>(self)->isBound = true, 0;
    };
    table.control = [](fid* self, int command, void*) {
      auto* region = reinterpret_cast<Region*>(self);
      demand(command == FI_ENABLE && region->isBound, "a region was enabled before it was bound");
      return region->visible.key = fi_mr_key(region->real), 0;
    };
    return table;
  }();
  demand(size > 0 && offset == 0, "a region is empty, or has an offset");
  if (hasFault("memlock") &&
      (size > kMaxLockedRegion ||
       real.counts["registered"] - real.counts["closed"] >= kMaxLockedRegions))
    return -FI_ENOMEM;
  fid_mr* made;
  if (int status = real.mr.reg(domain, start, size, access, 0, key, flags, &made, context))
    return status;
  auto* region = new Region{{}, made, static_cast<const char*>(start), size, access};
  uint64_t shownKey = profile().mrMode & FI_MR_ENDPOINT ? FI_KEY_NOTAVAIL : fi_mr_key(made);
  region->visible = {{FI_CLASS_MR, context, &ops}, region, shownKey};
  *mr = &region->visible;
  real.counts["registered"]++;
  return 0;
}

int openDomain(fid_fabric* fabric, fi_info* info, fid_domain** domain, void* context) {
  if (int status = real.fabric.domain(fabric, realInfo(info), domain, context)) return status;
  fi_ops_domain& ops = patch((*domain)->ops, real.domain);
  ops.endpoint = openEndpoint;
  ops.cq_open = openQueue;
  patch((*domain)->mr, real.mr).reg = registerRegion;
  return 0;
}

}  // namespace

uint32_t fi_version() { return REAL(fi_version)(); }
fi_info* fi_dupinfo(const fi_info* info) { return REAL(fi_dupinfo)(info); }
void fi_freeinfo(fi_info* info) { REAL(fi_freeinfo)(info); }
const char* fi_strerror(int error) { return REAL(fi_strerror)(error); }

int fi_getinfo(uint32_t version, const char* node, const char* service, uint64_t flags,
               const fi_info* hints, fi_info** found) {
  const Profile& shown = profile();
  if ((hints->domain_attr->mr_mode & shown.mrMode) != shown.mrMode ||
      (hints->mode & shown.mode) != shown.mode || (!shown.hasRma && (hints->caps & FI_RMA))) {
    return -FI_ENODATA;
  }
  if (int status = REAL(fi_getinfo)(version, node, service, flags, realInfo(hints), found))
    return status;
  for (fi_info* info = *found; info; info = info->next) {
    info->fabric_attr->prov_name = strdup(shown.name);
    info->domain_attr->mr_mode = shown.mrMode;
    info->mode = shown.mode;
    info->ep_attr->max_msg_size = kMaxMessage;
    info->tx_attr->inject_size = shown.injectSize;
    info->tx_attr->size = 2 * kQueueDepth;
    info->rx_attr->size = kQueueDepth;
  }
  return 0;
}

int fi_fabric(fi_fabric_attr* shown, fid_fabric** fabric, void* context) {
  fi_fabric_attr attributes = *shown;
  attributes.prov_name = strdup("tcp;ofi_rxm");
  if (int status = REAL(fi_fabric)(&attributes, fabric, context)) return status;
  fi_ops_fabric& ops = patch((*fabric)->ops, real.fabric);
  ops.domain = openDomain;
  ops.trywait = [](fid_fabric* self, fid** fids, int count) {
    return real.heldBack.empty() ? real.fabric.trywait(self, fids, count) : -FI_EAGAIN;
  };
  return 0;
}
