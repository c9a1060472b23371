#include "net/handshake.h"

#include <poll.h>

namespace inuk {
namespace {

constexpr uint32_t kMagic = 0x6b756e69;  // "inuk"

template <class T>
Region regionOf(T& value) {
  return std::as_writable_bytes(std::span(&value, 1));
}

}  // namespace

Handshake::Handshake(const Identity& self, Fd socket, const Destination& dialled)
    : socket(std::move(socket)), self_(self), dialled_(dialled), step_(Step::kHello) {}

Handshake::Handshake(const Identity& self, Fd socket, const Destination& dialled, uint32_t rank,
                     uint64_t object)
    : socket(std::move(socket)), self_(self), dialled_(dialled), step_(Step::kConnect) {
  hello_ = {kMagic, kProtocolVersion, self.rank, rank, object, {}};
  fillRandom(hello_.nonce, sizeof hello_.nonce);
}

short Handshake::events() const { return step_ == Step::kConnect ? POLLOUT : POLLIN; }

Handshake::State Handshake::advance() {
  bool isFirstStep = step_ == Step::kConnect || step_ == Step::kHello;
  if (isFirstStep && !dialled_.isTcp && !isPeerSameUser(socket)) {
    errno = EACCES;
    return State::kBroken;
  }
  if (step_ == Step::kConnect) {
    step_ = Step::kChallenge;
    return sendSmall(socket, bytesOf(hello_)) ? State::kUnderWay : State::kBroken;
  }
  Region message = expected();
  ssize_t size = receiveSmall(socket, message.subspan(filled_), received);
  if (size < 0 && (errno == EAGAIN || errno == EINTR)) return State::kUnderWay;
  if (size == 0) errno = ECONNRESET;
  // Only a verdict may bring descriptors.
  if (size <= 0 || (step_ != Step::kVerdict && !received.empty())) return State::kBroken;
  filled_ += static_cast<size_t>(size);
  if (filled_ < message.size()) return State::kUnderWay;
  filled_ = 0;
  errno = EACCES;
  return respond();
}

bool Handshake::conclude(bool accepted, const std::vector<int>& descriptors) {
  return sendSmall(socket, bytesOf(uint64_t{accepted}), descriptors);
}

Region Handshake::expected() {
  if (step_ == Step::kHello) return regionOf(hello_);
  return step_ == Step::kChallenge ? regionOf(challenge_) : regionOf(word_);
}

Handshake::State Handshake::respond() {
  switch (step_) {
    case Step::kHello:
      if (hello_.magic != kMagic || hello_.version != kProtocolVersion || hello_.to != self_.rank ||
          hello_.from >= self_.size || hello_.from == self_.rank) {
        return State::kBroken;
      }
      fillRandom(challenge_.nonce, sizeof challenge_.nonce);
      challenge_.proof = proofFor(Step::kChallenge);
      step_ = Step::kProof;
      return sendSmall(socket, bytesOf(challenge_)) ? State::kUnderWay : State::kBroken;
    case Step::kChallenge:
      if (challenge_.proof != proofFor(Step::kChallenge)) return State::kBroken;
      step_ = Step::kVerdict;
      return sendSmall(socket, bytesOf(proofFor(Step::kProof))) ? State::kUnderWay : State::kBroken;
    case Step::kProof:
      return word_ == proofFor(Step::kProof) ? State::kProven : State::kBroken;
    default:
      return word_ ? State::kAccepted : State::kDeclined;
  }
}

uint64_t Handshake::proofFor(Step step) const {
  // The step is signed too, so that neither side's proof can be played back as the other's.
  struct {
    Hello hello;
    uint64_t nonce[2];
    uint64_t step;
    Destination dialled;
  } transcript{
      hello_, {challenge_.nonce[0], challenge_.nonce[1]}, static_cast<uint64_t>(step), dialled_};
  static_assert(std::has_unique_object_representations_v<decltype(transcript)>);
  return siphash(self_.secret, bytesOf(transcript));
}

}  // namespace inuk
