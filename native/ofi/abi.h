// The part of libfabric's binary interface that the transport uses, so that the addon builds
// without its headers. libfabric only ever appends to these structures, and allocates the ones
// that it has appended to. test/ofi/abi.cc checks each offset and value against the real headers.
#pragma once

#include <sys/types.h>
#include <sys/uio.h>

#include <cstdint>

namespace inuk::ofi::abi {

constexpr uint32_t version(uint32_t major, uint32_t minor) { return major << 16 | minor; }
constexpr uint64_t bit(unsigned index) { return uint64_t{1} << index; }

// Capabilities, which also name what a memory region may be used for.
inline constexpr uint64_t kMsg = bit(1), kRma = bit(2), kAtomic = bit(4), kRead = bit(8),
                          kWrite = bit(9), kRecv = bit(10), kSend = bit(11), kRemoteRead = bit(12),
                          kRemoteWrite = bit(13);
// Flags of an operation.
inline constexpr uint64_t kCompletion = bit(24), kTransmitComplete = bit(27),
                          kDeliveryComplete = bit(28);
// Modes.
inline constexpr uint64_t kContext = bit(59), kContext2 = bit(52), kRxCqData = bit(56);
// Modes of memory registration.
inline constexpr int kMrLocal = 1 << 2, kMrVirtAddr = 1 << 4, kMrAllocated = 1 << 5,
                     kMrProvKey = 1 << 6, kMrEndpoint = 1 << 9;

inline constexpr int kEpRdm = 3, kThreadDomain = 3, kResourceManagement = 2, kCqFormatMsg = 2;
inline constexpr int kWaitNone = 0, kWaitFd = 3;
/** Commands for `FidOps::control`. */
inline constexpr int kGetWait = 5, kEnable = 6;
/** Formats of addresses. */
inline constexpr uint32_t kSockaddr = 1, kSockaddrIn6 = 3;
inline constexpr uint64_t kAnyAddress = UINT64_MAX, kNoKey = UINT64_MAX;
/** libfabric's own error codes, beyond those of errno. Calls return them negated. */
inline constexpr int kErrorAvailable = 259;

enum Datatype : int { kInt32 = 4, kUint32, kInt64, kUint64 };
enum AtomicOp : int {
  kMin,
  kMax,
  kSum,
  kProduct,
  kBitOr = 6,
  kBitAnd,
  kBitXor = 9,
  kSwapIfEqual = 12
};

struct TxAttr {
  uint64_t caps, mode, op_flags, msg_order, comp_order;
  size_t inject_size, size;
};
struct RxAttr {
  uint64_t caps, mode, op_flags, msg_order, comp_order;
  size_t total_buffered_recv, size;
};
struct EpAttr {
  int type;
  uint32_t protocol, protocol_version;
  size_t max_msg_size;
};
struct DomainAttr {
  void* domain;
  char* name;
  int threading, control_progress, data_progress, resource_mgmt, av_type, mr_mode;
  size_t mr_key_size;
};
struct FabricAttr {
  void* fabric;
  char *name, *prov_name;
};
struct Info {
  Info* next;
  uint64_t caps, mode;
  uint32_t addr_format;
  size_t src_addrlen, dest_addrlen;
  void *src_addr, *dest_addr, *handle;
  TxAttr* tx_attr;
  RxAttr* rx_attr;
  EpAttr* ep_attr;
  DomainAttr* domain_attr;
  FabricAttr* fabric_attr;
};

// Every object starts with a Fid, and has tables of functions. Entries that are not used are
// `skipped`.
struct Fid;
struct FidOps {
  size_t size;
  int (*close)(Fid*);
  int (*bind)(Fid*, Fid* other, uint64_t flags);
  int (*control)(Fid*, int command, void* argument);
};
struct Fid {
  size_t fclass;
  void* context;
  FidOps* ops;
};

struct Mr {
  Fid fid;
  void* mem_desc;
  uint64_t key;
};

struct AvAttr {
  int type, rx_ctx_bits;
  size_t count, ep_per_node;
  const char* name;
  void* map_addr;
  uint64_t flags;
};
struct Av {
  struct Ops {
    size_t size;
    int (*insert)(Av*, const void* name, size_t count, uint64_t* address, uint64_t flags, void*);
  };
  Fid fid;
  Ops* ops;
};

struct CqAttr {
  size_t size;
  uint64_t flags;
  int format, wait_obj, signaling_vector, wait_cond;
  void* wait_set;
};
struct CqEntry {
  void* op_context;
  uint64_t flags;
  size_t len;
};
struct CqError {
  void* op_context;
  uint64_t flags;
  size_t len;
  void* buf;
  uint64_t data, tag;
  size_t olen;
  int err, prov_errno;
  void* err_data;
  size_t err_data_size;
  /** Padding for the fields that later versions add. */
  uint64_t room[8];
};
struct Cq {
  struct Ops {
    size_t size;
    ssize_t (*read)(Cq*, void* entries, size_t count);
    void* skipped;
    ssize_t (*readerr)(Cq*, CqError*, uint64_t flags);
  };
  Fid fid;
  Ops* ops;
};

/** For RMA, `size` counts bytes. For atomics it counts elements, as does the iovec's length. */
struct RemoteRun {
  uint64_t addr;
  size_t size;
  uint64_t key;
};
struct RmaMessage {
  const iovec* msg_iov;
  void** desc;
  size_t iov_count;
  uint64_t addr;
  const RemoteRun* rma_iov;
  size_t rma_iov_count;
  void* context;
  uint64_t data;
};
struct AtomicMessage {
  const iovec* msg_iov;
  void** desc;
  size_t iov_count;
  uint64_t addr;
  const RemoteRun* rma_iov;
  size_t rma_iov_count;
  Datatype datatype;
  AtomicOp op;
  void* context;
  uint64_t data;
};

struct Ep {
  struct CmOps {
    size_t size;
    void* skipped;
    int (*getname)(Fid*, void* name, size_t* size);
  };
  struct MsgOps {
    size_t size;
    ssize_t (*recv)(Ep*, void* data, size_t, void* desc, uint64_t from, void* context);
    void* skipped[2];
    ssize_t (*send)(Ep*, const void* data, size_t, void* desc, uint64_t to, void* context);
    void* skippedToo[2];
    ssize_t (*inject)(Ep*, const void* data, size_t, uint64_t to);
  };
  struct RmaOps {
    size_t size;
    void* skipped[2];
    ssize_t (*readmsg)(Ep*, const RmaMessage*, uint64_t flags);
    void* skippedToo[2];
    ssize_t (*writemsg)(Ep*, const RmaMessage*, uint64_t flags);
  };
  struct AtomicOps {
    using Valid = int (*)(Ep*, Datatype, AtomicOp, size_t* count);
    size_t size;
    void* skipped[2];
    ssize_t (*writemsg)(Ep*, const AtomicMessage*, uint64_t flags);
    void* skippedToo[3];
    ssize_t (*readwritemsg)(Ep*, const AtomicMessage*, iovec* result, void** resultDesc, size_t,
                            uint64_t flags);
    void* skippedLast[2];
    ssize_t (*compwritemsg)(Ep*, const AtomicMessage*, const iovec* compare, void** compareDesc,
                            size_t, iovec* result, void** resultDesc, size_t, uint64_t flags);
    Valid writevalid, readwritevalid, compwritevalid;
  };
  Fid fid;
  void* ops;
  CmOps* cm;
  MsgOps* msg;
  RmaOps* rma;
  void* tagged;
  AtomicOps* atomic;
};

struct Domain {
  struct Ops {
    size_t size;
    int (*av_open)(Domain*, AvAttr*, Av**, void* context);
    int (*cq_open)(Domain*, CqAttr*, Cq**, void* context);
    int (*endpoint)(Domain*, Info*, Ep**, void* context);
  };
  struct MrOps {
    size_t size;
    int (*reg)(Fid*, const void* data, size_t, uint64_t access, uint64_t offset, uint64_t key,
               uint64_t flags, Mr**, void* context);
  };
  Fid fid;
  Ops* ops;
  MrOps* mr;
};

struct Fabric {
  struct Ops {
    size_t size;
    int (*domain)(Fabric*, Info*, Domain**, void* context);
    void* skipped[3];
    int (*trywait)(Fabric*, Fid**, int count);
  };
  Fid fid;
  Ops* ops;
};

/** The functions that the library exports, without their `fi_`. */
struct Exports {
  uint32_t (*version)();
  int (*getinfo)(uint32_t version, const char* node, const char* service, uint64_t flags,
                 const Info* hints, Info**);
  Info* (*dupinfo)(const Info*);
  void (*freeinfo)(Info*);
  int (*fabric)(FabricAttr*, Fabric**, void* context);
  const char* (*strerror)(int);
};

}  // namespace inuk::ofi::abi
