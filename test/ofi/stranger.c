// Usage: stranger PORT. Does to the endpoint at 127.0.0.1:PORT what one that lacks the job's secret
// can: it sends packets in the name of rank 1, and prints how many of them have left.
#include <arpa/inet.h>
#include <rdma/fi_domain.h>
#include <rdma/fi_endpoint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { PACKETS = 200, SECONDS = 60 };

static char bytes[20000];

int main(int count, char** args) {
  struct fi_info *hints = fi_allocinfo(), *info;
  struct fid_fabric* fabric;
  struct fid_domain* domain;
  struct fid_av* av;
  struct fid_cq* cq;
  struct fid_ep* ep;
  struct fi_av_attr av_attr = {0};
  struct fi_cq_attr cq_attr = {.format = FI_CQ_FORMAT_CONTEXT};
  fi_addr_t target;
  hints->caps = FI_MSG;
  hints->ep_attr->type = FI_EP_RDM;
  if (count != 2 || fi_getinfo(FI_VERSION(1, 9), "127.0.0.1", args[1], 0, hints, &info) ||
      fi_fabric(info->fabric_attr, &fabric, NULL) || fi_domain(fabric, info, &domain, NULL) ||
      fi_av_open(domain, &av_attr, &av, NULL) || fi_cq_open(domain, &cq_attr, &cq, NULL) ||
      fi_endpoint(domain, info, &ep, NULL) || fi_ep_bind(ep, &av->fid, 0) ||
      fi_ep_bind(ep, &cq->fid, FI_SEND | FI_RECV) || fi_enable(ep) ||
      fi_av_insert(av, info->dest_addr, 1, &target, 0, NULL) != 1) {
    return 1;
  }

  // A header with each early number, and then a frame that would end the job if it were read.
  memset(bytes, 0xff, sizeof bytes);
  uint32_t sent = 0;
  time_t deadline = time(NULL) + SECONDS;
  for (int is_posted = 0; sent < PACKETS && time(NULL) < deadline;) {
    const uint32_t header[] = {0, 0, 1, sent};
    // Too short, usual, and longer than any receive.
    size_t size = sent == PACKETS - 1 ? sizeof bytes : sent == PACKETS - 2 ? 3 : 100;
    memcpy(bytes, header, sizeof header);
    is_posted = is_posted || fi_send(ep, bytes, size, NULL, target, NULL) == 0;
    struct fi_cq_entry entry;
    ssize_t done = fi_cq_read(cq, &entry, 1);
    if (done == -FI_EAVAIL) break;
    if (done == 1) sent++, is_posted = 0;
  }
  printf("%u\n", sent);
  return 0;
}
