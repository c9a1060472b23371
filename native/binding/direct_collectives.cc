// Runs the plan of a small collective on the direct path. The algorithms are in TypeScript, which
// writes each down as this rank's list of sends and receives: see src/collectives/plan.ts.
#include "binding/direct.h"
#include "rma/elements.h"

namespace inuk {
namespace direct {
namespace {

/** The values must match PlanAction in src/collectives/plan.ts. */
enum Action : int32_t { kSend, kGreet, kAwaitGreeting, kReplace, kCombineLeft, kCombineRight };

/** The layout of `Plan.code`: a head, and then the steps. */
struct PlanHead {
  int32_t check;
  int32_t reduction;
  int32_t keepsResult;
};
struct PlanStep {
  int32_t action;
  int32_t frameKind;
  int32_t address;
};

class PlanRun {
 public:
  PlanRun(Attachment& self, napi_env env) : self_(self), env_(env) {}

  /**
   * Runs steps until one declines, and returns the status. The register `step` counts the steps
   * that are done.
   */
  Status run(const napi_value* arguments) {
    result_ = arguments[3];
    if (!readNumber(env_, arguments[1], header_.key) || std::isnan(header_.key)) return kClosed;
    if (Status gate = checkGate(self_, true); gate != kReturned) return gate;
    auto code = typedArrayFrom(env_, arguments[0]);
    intoValue_ = arguments[4];
    if (!code || code->memory.size() < sizeof(PlanHead) ||
        !readNumber(env_, arguments[2], header_.argument) ||
        !value_.read(self_, env_, arguments[3]) ||
        !(isUndefined(env_, intoValue_) || (into_ = typedArrayFrom(env_, intoValue_)))) {
      return kDeclined;
    }
    head_ = readAs<PlanHead>(code->memory);
    header_.check = static_cast<uint32_t>(head_.check);
    for (Bytes rest = code->memory.subspan(sizeof head_); !rest.empty();
         rest = rest.subspan(sizeof(PlanStep))) {
      if (Status status = perform(readAs<PlanStep>(rest)); status != kReturned) return status;
      self_.staging->registers.step++;
    }
    if (!head_.keepsResult) value_ = {}, result_ = nullptr;
    return kReturned;
  }

  /** Returns the collective's value as it is after the steps that are done. */
  napi_value result() {
    if (value_.form == ValueHeader::kNumber) napi_create_double(env_, value_.number, &result_);
    return result_;
  }

 private:
  Status perform(const PlanStep& step) {
    double& stepsInFlight = self_.staging->registers.stepsInFlight;
    auto peer = static_cast<Address>(step.address);
    header_.kind = static_cast<uint8_t>(step.frameKind);
    if (step.action == kSend || step.action == kGreet) {
      PlainValue nothing;
      if (!(step.action == kSend ? value_ : nothing).send(self_, peer, header_)) return kDeclined;
      stepsInFlight++;
      return kReturned;
    }
    Arrival arrival;
    Status status = takeFrame(self_, header_.key, arrival, [&](const Arrival& next) {
      return next.record->source == peer && next.header.kind == header_.kind &&
             next.header.argument == header_.argument && next.header.check == header_.check &&
             (step.action == kAwaitGreeting || matchesStep(next, step.action == kReplace));
    });
    if (status != kReturned) return status;
    stepsInFlight--;
    if (step.action == kReplace) replace(arrival);
    if (step.action > kReplace) combine(arrival, step.action == kCombineLeft);
    return kReturned;
  }

  /**
   * Whether the direct path can replace the current value with the frame's, or else combine the
   * two.
   */
  bool matchesStep(const Arrival& arrival, bool replaces) {
    const TypedArray* array = value_.form == ValueHeader::kArray ? &value_.array
                              : into_                            ? &*into_
                                                                 : nullptr;
    if (!replaces && (head_.reduction < 0 || arrival.header.form != value_.form)) return false;
    if (!array)
      return arrival.header.form <= ValueHeader::kNumber ||
             suitsNewArray(arrival.header, arrival.body);
    return array->canHold(arrival.header, arrival.body) &&
           arrival.body.size() == array->memory.size();
  }

  void replace(const Arrival& arrival) {
    if (value_.form != ValueHeader::kArray) {
      value_.form = arrival.header.form;
      value_.arrayKind = arrival.header.arrayKind;
      result_ = into_ ? intoValue_ : nullptr;
      if (into_) {
        value_.array = *into_;
      } else if (value_.form == ValueHeader::kArray) {
        result_ = newArray(env_, arrival.header, arrival.body);
        value_.array = *typedArrayFrom(env_, result_);
        return;
      }
    }
    if (value_.form == ValueHeader::kNumber) value_.number = readAs<double>(arrival.body);
    if (value_.form == ValueHeader::kArray) copyTo(value_.array.memory.data(), arrival.body);
  }

  void combine(const Arrival& arrival, bool theirsIsLeft) {
    Region own = value_.body();
    uint8_t kind = value_.form == ValueHeader::kArray ? value_.array.kind : kFloat64Kind;
    reduce(kind, static_cast<Operator>(head_.reduction), own,
           theirsIsLeft ? arrival.body : Bytes(own), theirsIsLeft ? Bytes(own) : arrival.body);
  }

  Attachment& self_;
  napi_env env_;
  PlanHead head_{};
  ValueHeader header_{};
  PlainValue value_;
  std::optional<TypedArray> into_;
  napi_value intoValue_ = nullptr;
  napi_value result_ = nullptr;
};

napi_value runPlan(Attachment& self, napi_env env, const napi_value* arguments) {
  PlanRun run(self, env);
  self.staging->registers.step = 0;
  self.staging->registers.status = run.run(arguments);
  return run.result();
}

Status tryReceiveStep(Attachment& self, napi_env env, const napi_value* arguments,
                      napi_value& value) {
  if (Status gate = checkGate(self, true); gate != kReturned) return gate;
  uint32_t from, kind, check;
  double key, number;
  if (!readWord(env, arguments[0], from) || !readWord(env, arguments[1], kind) ||
      !readWord(env, arguments[2], check) || !readNumber(env, arguments[3], key) ||
      !readNumber(env, arguments[4], number)) {
    return kDeclined;
  }
  Arrival arrival;
  Status status = takeFrame(self, key, arrival, [&](const Arrival& next) {
    return next.record->source == from && next.header.kind == kind && next.header.check == check &&
           next.header.argument == number && next.isWhole();
  });
  if (status != kReturned) return status;
  self.staging->registers.stepsInFlight--;
  return handOver(self, env, arrival, value);
}

napi_value receiveStep(Attachment& self, napi_env env, const napi_value* arguments) {
  napi_value value = nullptr;
  self.staging->registers.status = tryReceiveStep(self, env, arguments, value);
  return value;
}

}  // namespace
}  // namespace direct

void defineDirectCollectives(Napi::Object object, const std::shared_ptr<Attachment>& self) {
  defineHot<5, direct::runPlan>(object, "runPlan", self);
  defineHot<5, direct::receiveStep>(object, "receiveStep", self);
}

}  // namespace inuk
