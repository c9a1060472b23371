#include "inbox/inbox.h"

#include <sys/uio.h>
#include <unistd.h>

namespace inuk {

Inbox::Inbox()
    : file_(Fd::memory(kSize)),
      mapping_(Mapping::shared(file_, kSize)),
      ring_(mapping_.data() + sizeof(Preamble), kCapacity),
      owner_(getpid()) {
  ring_.format();
  fillRandom(&preamble().cookie, sizeof(uint64_t));
  preamble().cookieAddress = reinterpret_cast<uint64_t>(&preamble().cookie);
}

Inbox::Inbox(std::vector<Fd> descriptors, pid_t owner)
    : mapping_(Mapping::shared(descriptors.at(0), kSize)),
      ring_(mapping_.data() + sizeof(Preamble), kCapacity),
      doorbell_(std::move(descriptors.at(1))),
      room_(std::move(descriptors.at(2))),
      owner_(owner) {}

bool Inbox::ownerIsReadable() const {
  uint64_t seen = 0;
  iovec local{&seen, sizeof seen};
  iovec remote{reinterpret_cast<void*>(preamble().cookieAddress), sizeof seen};
  return process_vm_readv(owner_, &local, 1, &remote, 1, 0) > 0 && seen == preamble().cookie;
}

}  // namespace inuk
