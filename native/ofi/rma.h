// Large messages and window accesses, by the fabric's RMA and atomics.
#pragma once

#include "ofi/peer.h"

namespace inuk::ofi {

/**
 * Starts to read what a sender has exposed. Returns null if the receiver's memory cannot be
 * registered.
 */
std::unique_ptr<Transfer> startRead(Shared& shared, Peer& peer, const Pull& pull);

/** The window accesses that are under way. */
class Accesses {
 public:
  explicit Accesses(Shared& shared);
  ~Accesses();

  /** Implements `Transport::startAccess`. Any thread may call it. */
  bool start(Peer& peer, const RemoteMemory& part, const Access& access, Bytes data,
             Transport::AccessDone done);
  /**
   * Wakes the targets of overdue accesses: a provider may perform an access only when its target
   * polls, and with no descriptor to wait on, a target polls seldom. Call it with the progress lock
   * held.
   */
  void hurry();

 private:
  class Posted;

  void forget(Posted& posted);

  Shared& shared_;
  std::mutex mutex_;
  std::unordered_map<Posted*, std::unique_ptr<Posted>> posted_;
  std::vector<Peer*> targets_;
  std::atomic<bool> hasTargets_ = false;
};

}  // namespace inuk::ofi
