#pragma once

#include "base/protocol.h"
#include "net/siphash.h"
#include "net/socket.h"

namespace inuk {

/**
 * The opening of every connection, in which both sides prove that they know the job's secret
 * without sending it. Its messages have fixed sizes, so a stranger's bytes are never decoded. Each
 * proof covers the destination as its side sees it, so a stranger who accepts a call at one address
 * cannot relay it to another, or to a Unix socket.
 *
 * The caller sends a Hello, the callee a Challenge, the caller its proof, and the callee its
 * verdict, with any descriptors.
 */
class Handshake {
 public:
  struct Identity {
    uint32_t rank;
    uint32_t size;
    Secret secret;
  };
  enum class State {
    kUnderWay,
    kBroken,
    /** On the callee: the caller has proved the secret, and waits for `conclude`. */
    kProven,
    /** On the caller: the callee's verdict is one of these two. */
    kAccepted,
    kDeclined,
  };

  /** Starts the callee's side. `dialled` is the address that the caller should have dialled. */
  Handshake(const Identity& self, Fd socket, const Destination& dialled);
  /** Starts the caller's side. On a Unix socket, `object` names the shared memory that it wants. */
  Handshake(const Identity& self, Fd socket, const Destination& dialled, uint32_t rank,
            uint64_t object);

  /** The poll events after which `advance` has something to do. */
  short events() const;
  State advance();
  bool conclude(bool accepted, const std::vector<int>& descriptors = {});

  /**
   * On the caller: whether the peer's kernel has accepted the connection, but nothing has come
   * back.
   */
  bool isUnanswered() const { return step_ == Step::kChallenge && filled_ == 0; }
  /** On the caller: whether the callee has proved that it is the rank that was dialled. */
  bool isGenuine() const { return step_ == Step::kVerdict; }
  uint32_t caller() const { return hello_.from; }
  uint64_t object() const { return hello_.object; }

  Fd socket;
  std::vector<Fd> received;

 private:
  struct Hello {
    uint32_t magic, version, from, to;
    uint64_t object;
    uint64_t nonce[2];
  };
  struct Challenge {
    uint64_t nonce[2];
    uint64_t proof;
  };
  enum class Step { kConnect, kHello, kChallenge, kProof, kVerdict };

  Region expected();
  State respond();
  uint64_t proofFor(Step step) const;

  Identity self_;
  Destination dialled_;
  Step step_;
  size_t filled_ = 0;
  Hello hello_{};
  Challenge challenge_{};
  uint64_t word_ = 0;
};

}  // namespace inuk
