#include "net/connector.h"

#include <algorithm>
#include <system_error>

namespace inuk {
namespace {

// These limit how long an incoming handshake may take, and how many there may be. A genuine caller
// that is dropped by either limit tries again.
constexpr uint64_t kSilenceNs = 5'000'000'000;
constexpr size_t kMaxIncoming = 256;
constexpr size_t kRounds = 8;
// The timeout of a call to another host, whose address may lead nowhere or to a silent stranger. It
// doubles with each round over the rank's addresses.
constexpr uint64_t kFirstTimeoutNs = 1'000'000'000;
constexpr size_t kFarRounds = 4;
// The kernel accepts connections for a rank that is stopped, so the last round is repeated while
// calls go unanswered. This many of its timeouts make ten minutes.
constexpr size_t kMaxUnanswered = 75;
constexpr uint64_t kFirstRetryNs = 5'000'000;

}  // namespace

uint16_t Connector::listen(const SocketAddress& address,
                           const std::optional<SocketAddress>& alias) {
  Listener& listener = listeners_.emplace_back(Listener{address.listen(), address, {}});
  if (address.isLocal()) return 0;
  uint16_t port = portOf(listener.socket);
  if (alias) {
    listener.alias = alias->destination();
    listener.alias->port = port;
  }
  return port;
}

void Connector::dial(Dial dial) {
  std::lock_guard lock(mutex_);
  requested_.push_back({std::move(dial)});
}

bool Connector::watch(std::vector<pollfd>& watched) {
  watched.push_back({silenceWatch_.fd(), POLLIN, 0});
  for (const Lifeline& line : lifelines_) watched.push_back({line.socket.get(), POLLIN, 0});
  for (const Outgoing& call : outgoing_) {
    const auto& handshake = call.handshake;
    watched.push_back(handshake ? pollfd{handshake->socket.get(), handshake->events(), 0}
                                : pollfd{-1, 0, 0});
  }
  for (const Incoming& call : incoming_)
    watched.push_back({call.handshake.socket.get(), POLLIN, 0});
  for (const Listener& listener : listeners_) watched.push_back({listener.socket.get(), POLLIN, 0});
  return !outgoing_.empty() || !incoming_.empty();
}

void Connector::serve(std::span<const pollfd> polled) {
  if (polled.front().revents) silenceWatch_.check();
  polled = polled.subspan(1);
  for (const Lifeline& line : lifelines_) {
    if (!polled.front().revents) {
      polled = polled.subspan(1);
      continue;
    }
    throw Error("ERR_PEER_LOST", "rank " + std::to_string(line.rank) + " has died.");
  }
  size_t outgoingCount = outgoing_.size();
  {
    std::lock_guard lock(mutex_);
    outgoing_.splice(outgoing_.end(), requested_);
  }
  size_t index = 0;
  for (auto call = outgoing_.begin(); call != outgoing_.end();) {
    bool ready = index < outgoingCount && polled[index++].revents;
    try {
      call = serve(*call, ready) ? outgoing_.erase(call) : std::next(call);
    } catch (...) {
      outgoing_.erase(call);
      throw;
    }
  }
  for (auto call = incoming_.begin(); call != incoming_.end();) {
    call = serve(*call, polled[index++].revents) ? incoming_.erase(call) : std::next(call);
  }
  for (const Listener& listener : listeners_) {
    if (polled[index++].revents) accept(listener);
  }
}

bool Connector::serve(Outgoing& call, bool ready) {
  const Dial& dial = call.dial;
  const SocketAddress& address = call.address();
  if (!address.isLocal() && delegate_.isConnected(dial.rank)) return true;
  if (!call.handshake) {
    if (nowNs() < call.dueNs) return false;
    Fd socket = address.connect();
    if (!socket) return retry(call);
    call.handshake.emplace(self_, std::move(socket), address.destination(), dial.rank, dial.object);
    call.dueNs = address.isFar() ? nowNs() + (kFirstTimeoutNs << call.round()) : UINT64_MAX;
  }
  if (!ready) {
    // Never time out a peer that has proved itself: it may have accepted the connection already,
    // and would take its closing for our death.
    if (nowNs() < call.dueNs || call.handshake->isGenuine()) return false;
    if (call.handshake->isUnanswered())
      call.wasRoundUnanswered = ++call.unanswered < kMaxUnanswered;
    errno = ETIMEDOUT;
    return retry(call);
  }

  Handshake& handshake = *call.handshake;
  switch (handshake.advance()) {
    case Handshake::State::kUnderWay:
      return false;
    case Handshake::State::kAccepted:
      if (dial.object == kLivenessLink) {
        lifelines_.push_back({dial.rank, std::move(handshake.socket)});
      } else if (address.isLocal()) {
        if (!dial.borrowed)
          throw Error("ERR_INVALID_ARGUMENT", "this transport needs TCP addresses.");
        dial.borrowed(std::move(handshake.received), peerProcess(handshake.socket));
      } else {
        silenceWatch_.add(handshake.socket.get(), address.silenceSeconds());
        delegate_.connected(dial.rank, std::move(handshake.socket));
      }
      return true;
    case Handshake::State::kDeclined:
      // Over TCP this means that the peer's own call to us goes ahead instead.
      if (!address.isLocal()) return true;
      errno = ENOENT;
      return retry(call);
    default:
      return retry(call);
  }
}

bool Connector::retry(Outgoing& call) {
  int cause = errno;
  std::string rank = "rank " + std::to_string(call.dial.rank);
  if (cause == EMFILE) throwSystem("connect to " + rank);
  bool isFar = call.address().isFar();
  size_t routeSize = call.dial.route.size();
  if (++call.attempts % routeSize == 0) {
    bool mayBeStopped = std::exchange(call.wasRoundUnanswered, false);
    if (mayBeStopped && call.round() == kFarRounds) call.attempts -= routeSize;
  }
  if (call.round() == (isFar ? kFarRounds : kRounds)) {
    std::string where, hint = isFar
                                  ? " If a firewall is not why, name the network with --interface, "
                                    "or give a host behind NAT an INUK_PUBLIC_ADDRESS."
                                  : "";
    for (const SocketAddress& each : call.dial.route) {
      if (isFar) where += (where.empty() ? " at " : " or ") + each.text();
    }
    throw Error("ERR_PEER_LOST", rank + " cannot be reached" + where + ": " +
                                     std::generic_category().message(cause) + "." + hint);
  }
  call.handshake.reset();
  call.dueNs = nowNs() + (kFirstRetryNs << call.round());
  return false;
}

bool Connector::serve(Incoming& call, bool ready) {
  if (!ready) return nowNs() > call.deadlineNs;
  Handshake::State state = call.handshake.advance();
  if (state == Handshake::State::kProven) answer(call);
  return state != Handshake::State::kUnderWay;
}

void Connector::answer(Incoming& call) {
  Handshake& handshake = call.handshake;
  if (call.isLocal && handshake.object() == kLivenessLink) {
    if (handshake.conclude(true))
      lifelines_.push_back({handshake.caller(), std::move(handshake.socket)});
    return;
  }
  if (call.isLocal) {
    std::vector<int> descriptors = delegate_.lend(handshake.object());
    handshake.conclude(!descriptors.empty(), descriptors);
    return;
  }
  // When two ranks call each other at once, the lower rank's call is the one that stays.
  uint32_t caller = handshake.caller();
  bool oursStays = self_.rank < caller && std::ranges::any_of(outgoing_, [&](const Outgoing& ours) {
                     return ours.dial.rank == caller;
                   });
  bool accepted = !oursStays && !delegate_.isConnected(caller);
  if (handshake.conclude(accepted) && accepted) {
    silenceWatch_.add(handshake.socket.get(), call.silenceSeconds);
    delegate_.connected(caller, std::move(handshake.socket));
  }
}

void Connector::accept(const Listener& listener) {
  // Strangers must not use up the descriptors: when those run short, the oldest incoming handshake
  // is dropped.
  bool crowded = incoming_.size() >= kMaxIncoming;
  try {
    if (Fd socket = acceptFrom(listener.socket)) {
      const SocketAddress& address = listener.address;
      Destination dialled = listener.alias.value_or(arrivalOf(socket));
      incoming_.push_back({{self_, std::move(socket), dialled},
                           address.isLocal(),
                           address.silenceSeconds(),
                           nowNs() + kSilenceNs});
    }
  } catch (const Error&) {
    if (incoming_.empty()) throw;
    crowded = true;
  }
  if (crowded) incoming_.pop_front();
}

}  // namespace inuk
