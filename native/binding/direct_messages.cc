// Sends and receives of the direct path. src/core/direct.ts describes each call.
#include "binding/direct.h"

namespace inuk {
namespace direct {
namespace {

// Reading the clock costs as much as a third of a send. The count is a prime for the same reason as
// STREAK_PER_CLOCK_READ in src/core/progress.ts.
constexpr unsigned kSendsPerClockRead = 17;

napi_value sendValue(Attachment& self, napi_env env, const napi_value* arguments) {
  Staging::Registers& registers = self.staging->registers;
  PlainValue value;
  bool isSent = self.endpoint && value.read(self, env, arguments[0]) &&
                value.send(self, registers.to, readAs<ValueHeader>(self.staging->frame));
  registers.cost = isSent ? kMessageOverhead + static_cast<uint32_t>(value.body().size()) : 0;
  return nullptr;
}

/** Counts the options that are given, so that one with an unknown name can be noticed. */
class Options {
 public:
  /** `count` is how many keys the options have, or undefined if there are no options. */
  Options(napi_env env, napi_value count) : env_(env) { readWord(env, count, unread_); }

  bool has(napi_value option) {
    return unread_ > 0 && !isUndefined(env_, option) && (unread_--, true);
  }
  bool allKnown() const { return unread_ == 0; }

 private:
  napi_env env_;
  uint32_t unread_ = 0;
};

Status trySendToPort(Attachment& self, napi_env env, const napi_value* arguments, uint32_t& cost) {
  Status gate = checkGate(self, ++self.sendsSinceClockRead % kSendsPerClockRead == 0);
  if (gate != kReturned) return gate;
  ValueHeader header{};
  header.kind = kPortMessageKind;
  PlainValue value;
  uint32_t to;
  Options options(env, arguments[4]);
  if (options.has(arguments[5]) && !readSafeInteger(env, arguments[5], header.argument))
    return kDeclined;
  // The `borrow` option is only counted: a value that fits in a frame is copied either way.
  options.has(arguments[6]);
  if (!options.allKnown() || !readWord(env, arguments[0], to) ||
      !readWord(env, arguments[1], header.check) || !readNumber(env, arguments[2], header.key) ||
      !value.read(self, env, arguments[3]) || !value.send(self, to, header)) {
    return kDeclined;
  }
  self.staging->registers.portSends++;
  cost = kMessageOverhead + static_cast<uint32_t>(value.body().size());
  return kReturned;
}

napi_value sendToPort(Attachment& self, napi_env env, const napi_value* arguments) {
  uint32_t cost = 0;
  self.staging->registers.status = trySendToPort(self, env, arguments, cost);
  return integerValue(env, static_cast<int32_t>(cost));
}

/** The sender's rank in the port's group, as `Frame.origin` gives it. */
uint32_t originOf(const Arrival& arrival) {
  uint32_t check = arrival.header.check;
  return check > 1 ? (check >> 1) - 1 : rankOf(arrival.record->source);
}

/** Whether `fetchAtOnce` will take the array that this rendezvous request offers. */
bool suitsFetch(Attachment& self, const Arrival& request, const std::optional<TypedArray>& into) {
  if (request.header.arrayKind == ValueHeader::kNotAnArray) return false;
  if (request.body.size() < sizeof(ArrayRequest)) return false;
  double bytes = readAs<ArrayRequest>(request.body).bytes;
  return bytes > 0 && bytes <= kMaxFetchAtOnce &&
         (!into || into->canHold(request.header.arrayKind, static_cast<size_t>(bytes))) &&
         self.endpoint->engine().canRead(rankOf(request.record->source));
}

napi_value fetchAtOnce(Attachment& self, napi_env env, const napi_value* arguments) {
  uint32_t rank;
  double offer, address, bytes;
  auto into = typedArrayFrom(env, arguments[4]);
  bool isFetched =
      self.endpoint && into && readWord(env, arguments[0], rank) &&
      rank < self.endpoint->engine().router().size() && readSafeInteger(env, arguments[1], offer) &&
      readSafeInteger(env, arguments[2], address) && readNumber(env, arguments[3], bytes) &&
      offer > 0 && address > 0 && bytes == static_cast<double>(into->memory.size()) &&
      self.endpoint->engine().readNow(rank, static_cast<uint64_t>(offer),
                                      static_cast<uint64_t>(address), into->memory);
  napi_value result;
  napi_get_boolean(env, isFetched, &result);
  return result;
}

Status tryReceiveFromPort(Attachment& self, napi_env env, const napi_value* arguments,
                          napi_value& value) {
  double key, from, tag;
  if (!readNumber(env, arguments[0], key) || std::isnan(key)) return kClosed;
  if (Status gate = checkGate(self, true); gate != kReturned) return gate;
  Options options(env, arguments[2]);
  bool hasFrom = options.has(arguments[3]), hasTag = options.has(arguments[4]);
  std::optional<TypedArray> into;
  uint32_t usualSender;
  if ((hasFrom && !readSafeInteger(env, arguments[3], from)) ||
      (hasTag && !readSafeInteger(env, arguments[4], tag)) ||
      (options.has(arguments[5]) && !(into = typedArrayFrom(env, arguments[5]))) ||
      !options.allKnown() || !readWord(env, arguments[1], usualSender)) {
    return kDeclined;
  }

  Arrival arrival;
  Status status = takeFrame(self, key, arrival, [&](const Arrival& next) {
    return next.header.kind == kPortMessageKind && (!hasFrom || originOf(next) == from) &&
           (!hasTag || next.header.argument == tag) &&
           (next.isWhole() ? !into || into->canHold(next.header, next.body)
                           : suitsFetch(self, next, into));
  });
  if (status != kReturned) return status;

  Staging::Registers& registers = self.staging->registers;
  status = handOver(self, env, arrival, value, !into);
  if (into && !arrival.isWhole()) {
    value = arguments[5];
  } else if (into) {
    copyTo(into->memory.data(), arrival.body);
    value = arguments[5];
    status = arrival.body.size() == into->memory.size() ? kReturned : kFilledFront;
  }
  registers.origin = originOf(arrival);
  registers.argument = arrival.header.argument;
  registers.portReceivesFromMain += threadOf(registers.source) == 0;
  if (status == kReturned && registers.source == usualSender)
    registers.cost = kMessageOverhead + static_cast<uint32_t>(arrival.body.size());
  return status;
}

napi_value receiveFromPort(Attachment& self, napi_env env, const napi_value* arguments) {
  napi_value value = nullptr;
  self.staging->registers.cost = 0;
  self.staging->registers.status = tryReceiveFromPort(self, env, arguments, value);
  return value;
}

}  // namespace
}  // namespace direct

void defineDirectMessages(Napi::Object object, const std::shared_ptr<Attachment>& self) {
  Napi::Env env = object.Env();
  napi_value prototype;
  if (napi_get_prototype(env, Napi::Buffer<char>::New(env, 0), &prototype) != napi_ok ||
      napi_create_reference(env, prototype, 0, &self->bufferPrototype) != napi_ok) {
    throw Napi::Error::New(env);
  }
  defineHot<1, direct::sendValue>(object, "sendValue", self);
  defineHot<5, direct::fetchAtOnce>(object, "fetchAtOnce", self);
  defineHot<7, direct::sendToPort>(object, "sendToPort", self);
  defineHot<6, direct::receiveFromPort>(object, "receiveFromPort", self);
}

}  // namespace inuk
