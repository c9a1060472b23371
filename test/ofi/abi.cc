// Compiles only if native/ofi/abi.h agrees with the headers of libfabric.
#include "ofi/abi.h"

#include <rdma/fabric.h>
#include <rdma/fi_atomic.h>
#include <rdma/fi_cm.h>
#include <rdma/fi_rma.h>

#include <cstddef>

using namespace inuk::ofi::abi;

#define FIELD(ours, theirs, name)                                 \
  static_assert(offsetof(ours, name) == offsetof(theirs, name) && \
                sizeof(ours::name) == sizeof(theirs::name))

FIELD(TxAttr, fi_tx_attr, caps);
FIELD(TxAttr, fi_tx_attr, mode);
FIELD(TxAttr, fi_tx_attr, op_flags);
FIELD(TxAttr, fi_tx_attr, msg_order);
FIELD(TxAttr, fi_tx_attr, inject_size);
FIELD(TxAttr, fi_tx_attr, size);
FIELD(RxAttr, fi_rx_attr, size);
FIELD(EpAttr, fi_ep_attr, type);
FIELD(EpAttr, fi_ep_attr, max_msg_size);
FIELD(DomainAttr, fi_domain_attr, name);
FIELD(DomainAttr, fi_domain_attr, threading);
FIELD(DomainAttr, fi_domain_attr, resource_mgmt);
FIELD(DomainAttr, fi_domain_attr, av_type);
FIELD(DomainAttr, fi_domain_attr, mr_mode);
FIELD(DomainAttr, fi_domain_attr, mr_key_size);
FIELD(FabricAttr, fi_fabric_attr, name);
FIELD(FabricAttr, fi_fabric_attr, prov_name);
FIELD(Info, fi_info, next);
FIELD(Info, fi_info, caps);
FIELD(Info, fi_info, mode);
FIELD(Info, fi_info, addr_format);
FIELD(Info, fi_info, src_addrlen);
FIELD(Info, fi_info, src_addr);
FIELD(Info, fi_info, tx_attr);
FIELD(Info, fi_info, rx_attr);
FIELD(Info, fi_info, ep_attr);
FIELD(Info, fi_info, domain_attr);
FIELD(Info, fi_info, fabric_attr);
FIELD(FidOps, fi_ops, close);
FIELD(FidOps, fi_ops, bind);
FIELD(FidOps, fi_ops, control);
FIELD(Fid, fid, ops);
FIELD(Mr, fid_mr, mem_desc);
FIELD(Mr, fid_mr, key);
FIELD(AvAttr, fi_av_attr, type);
FIELD(AvAttr, fi_av_attr, count);
FIELD(Av, fid_av, ops);
FIELD(Av::Ops, fi_ops_av, insert);
FIELD(CqAttr, fi_cq_attr, size);
FIELD(CqAttr, fi_cq_attr, format);
FIELD(CqAttr, fi_cq_attr, wait_obj);
FIELD(CqEntry, fi_cq_msg_entry, op_context);
FIELD(CqEntry, fi_cq_msg_entry, len);
FIELD(CqError, fi_cq_err_entry, op_context);
FIELD(CqError, fi_cq_err_entry, err);
FIELD(CqError, fi_cq_err_entry, err_data_size);
FIELD(Cq, fid_cq, ops);
FIELD(Cq::Ops, fi_ops_cq, read);
FIELD(Cq::Ops, fi_ops_cq, readerr);
FIELD(RmaMessage, fi_msg_rma, msg_iov);
FIELD(RmaMessage, fi_msg_rma, desc);
FIELD(RmaMessage, fi_msg_rma, iov_count);
FIELD(RmaMessage, fi_msg_rma, addr);
FIELD(RmaMessage, fi_msg_rma, rma_iov);
FIELD(RmaMessage, fi_msg_rma, rma_iov_count);
FIELD(RmaMessage, fi_msg_rma, context);
FIELD(AtomicMessage, fi_msg_atomic, msg_iov);
FIELD(AtomicMessage, fi_msg_atomic, desc);
FIELD(AtomicMessage, fi_msg_atomic, iov_count);
FIELD(AtomicMessage, fi_msg_atomic, addr);
FIELD(AtomicMessage, fi_msg_atomic, rma_iov);
FIELD(AtomicMessage, fi_msg_atomic, rma_iov_count);
FIELD(AtomicMessage, fi_msg_atomic, datatype);
FIELD(AtomicMessage, fi_msg_atomic, op);
FIELD(AtomicMessage, fi_msg_atomic, context);
FIELD(Ep, fid_ep, cm);
FIELD(Ep, fid_ep, msg);
FIELD(Ep, fid_ep, rma);
FIELD(Ep, fid_ep, atomic);
FIELD(Ep::CmOps, fi_ops_cm, getname);
FIELD(Ep::MsgOps, fi_ops_msg, recv);
FIELD(Ep::MsgOps, fi_ops_msg, send);
FIELD(Ep::MsgOps, fi_ops_msg, inject);
FIELD(Ep::RmaOps, fi_ops_rma, readmsg);
FIELD(Ep::RmaOps, fi_ops_rma, writemsg);
FIELD(Ep::AtomicOps, fi_ops_atomic, writemsg);
FIELD(Ep::AtomicOps, fi_ops_atomic, readwritemsg);
FIELD(Ep::AtomicOps, fi_ops_atomic, compwritemsg);
FIELD(Ep::AtomicOps, fi_ops_atomic, writevalid);
FIELD(Ep::AtomicOps, fi_ops_atomic, readwritevalid);
FIELD(Ep::AtomicOps, fi_ops_atomic, compwritevalid);
FIELD(Domain, fid_domain, ops);
FIELD(Domain, fid_domain, mr);
FIELD(Domain::Ops, fi_ops_domain, av_open);
FIELD(Domain::Ops, fi_ops_domain, cq_open);
FIELD(Domain::Ops, fi_ops_domain, endpoint);
FIELD(Domain::MrOps, fi_ops_mr, reg);
FIELD(Fabric, fid_fabric, ops);
FIELD(Fabric::Ops, fi_ops_fabric, domain);
FIELD(Fabric::Ops, fi_ops_fabric, trywait);

// The transport allocates these itself.
static_assert(sizeof(Fid) == sizeof(fid));
static_assert(sizeof(AvAttr) == sizeof(fi_av_attr));
static_assert(sizeof(CqAttr) == sizeof(fi_cq_attr));
static_assert(sizeof(CqEntry) == sizeof(fi_cq_msg_entry));
static_assert(sizeof(RmaMessage) == sizeof(fi_msg_rma));
static_assert(sizeof(AtomicMessage) == sizeof(fi_msg_atomic));
static_assert(sizeof(CqError) >= sizeof(fi_cq_err_entry) && sizeof(iovec) == sizeof(fi_ioc));
static_assert(sizeof(RemoteRun) == sizeof(fi_rma_iov) && sizeof(RemoteRun) == sizeof(fi_rma_ioc));
static_assert(offsetof(RemoteRun, key) == offsetof(fi_rma_iov, key));

static_assert(kMsg == FI_MSG && kRma == FI_RMA && kAtomic == FI_ATOMIC && kRead == FI_READ &&
              kWrite == FI_WRITE && kRecv == FI_RECV && kSend == FI_SEND);
static_assert(kRemoteRead == FI_REMOTE_READ && kRemoteWrite == FI_REMOTE_WRITE);
static_assert(kTransmitComplete == FI_TRANSMIT_COMPLETE);
static_assert(kCompletion == FI_COMPLETION && kDeliveryComplete == FI_DELIVERY_COMPLETE);
static_assert(kContext == FI_CONTEXT && kContext2 == FI_CONTEXT2 && kRxCqData == FI_RX_CQ_DATA);
static_assert(kMrLocal == FI_MR_LOCAL && kMrVirtAddr == FI_MR_VIRT_ADDR &&
              kMrAllocated == FI_MR_ALLOCATED && kMrProvKey == FI_MR_PROV_KEY &&
              kMrEndpoint == FI_MR_ENDPOINT);
static_assert(kEpRdm == FI_EP_RDM && kThreadDomain == FI_THREAD_DOMAIN &&
              kResourceManagement == FI_RM_ENABLED);
static_assert(kCqFormatMsg == FI_CQ_FORMAT_MSG && kWaitNone == FI_WAIT_NONE &&
              kWaitFd == FI_WAIT_FD);
static_assert(kGetWait == FI_GETWAIT && kEnable == FI_ENABLE && kErrorAvailable == FI_EAVAIL);
static_assert(kSockaddr == FI_SOCKADDR && kSockaddrIn6 == FI_SOCKADDR_IN6 &&
              kAnyAddress == FI_ADDR_UNSPEC && kNoKey == FI_KEY_NOTAVAIL);
static_assert(+kInt32 == FI_INT32 && +kUint32 == FI_UINT32 && +kInt64 == FI_INT64 &&
              +kUint64 == FI_UINT64);
static_assert(+kMin == FI_MIN && +kMax == FI_MAX && +kSum == FI_SUM && +kProduct == FI_PROD);
static_assert(+kBitOr == FI_BOR && +kBitAnd == FI_BAND && +kBitXor == FI_BXOR &&
              +kSwapIfEqual == FI_CSWAP);
