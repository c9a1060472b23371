#include "binding/exports.h"

namespace inuk {
namespace {

/** The fields of the Float64Array that describes an access: quicker than ten arguments. */
enum Field {
  kAction,
  kKind,
  kOperator,
  kPart,
  kTicket,
  kOffset,
  kBlock,
  kStride,
  kFirst,
  kCount,
  kThread,
  kTime,
  kFields
};

[[noreturn]] void throwMalformed() {
  throw Error("ERR_INVALID_ARGUMENT", "the addon was given a malformed access.");
}

Access accessFrom(Napi::Value value) {
  Region given = elementsFrom(value, napi_float64_array, "a Float64Array for an access");
  if (given.size() != kFields * sizeof(double)) throwMalformed();
  auto fields = readAs<std::array<double, kFields>>(given);
  auto field = [&](Field which, double most = 0x1p53) {
    if (!(fields[which] >= 0 && fields[which] <= most)) throwMalformed();
    auto whole = static_cast<uint64_t>(fields[which]);
    if (static_cast<double>(whole) != fields[which]) throwMalformed();
    return whole;
  };
  return {.action = static_cast<Access::Action>(field(kAction, +Access::kUnlock)),
          .kind = static_cast<uint8_t>(field(kKind, 255)),
          .reduction = static_cast<Operator>(field(kOperator, 255)),
          .part = field(kPart),
          .ticket = field(kTicket),
          .offset = field(kOffset),
          .block = field(kBlock),
          .stride = field(kStride),
          .first = field(kFirst),
          .count = field(kCount),
          .by = {fields[kThread], fields[kTime]}};
}

Napi::Object openWindows(const Napi::CallbackInfo& info) {
  std::shared_ptr<Engine> engine = engineFrom(info[0]);
  uint32_t self = threadFrom(info[1]);
  auto rankFrom = [engine](Napi::Value value) {
    return static_cast<uint32_t>(integerFrom(value, engine->router().size() - 1));
  };
  Napi::Object object = Napi::Object::New(info.Env());
  define(object, "create",
         [engine](auto& info) { return engine->windows().create(integerFrom(info[0])); });
  define(object, "borrow", [=](auto& info) {
    return engine->windows().borrow(rankFrom(info[0]), integerFrom(info[1]), integerFrom(info[2]),
                                    self, integerFrom(info[3]));
  });
  define(object, "memory", [engine](auto& info) {
    auto part = engine->windows().find(integerFrom(info[0]));
    return expose(info.Env(), part->memory(), part);
  });
  define(object, "order", [engine](auto& info) {
    auto part = engine->windows().find(integerFrom(info[0]));
    return expose(info.Env(), std::as_writable_bytes(std::span(&part->order(), 1)), part);
  });
  define(object, "release", [engine](auto& info) {
    uint64_t part = integerFrom(info[0]);
    if (!info[1].IsUndefined() && napi_detach_arraybuffer(info.Env(), info[1]) != napi_ok) {
      throw Error("ERR_INVALID_ARGUMENT", "the addon expected a buffer that can be detached.");
    }
    engine->windows().release(part, engine->bulk().usesLentMemory());
  });
  define(object, "apply", [engine](auto& info) {
    Access access = accessFrom(info[0]);
    if (access.action > Access::kCompareExchange)
      throw Error("ERR_INVALID_ARGUMENT", "that is a request.");
    apply(access, engine->windows().find(access.part)->memory(), regionFrom(info[1]));
  });
  define(object, "request", [=](auto& info) {
    Access access = accessFrom(info[0]);
    uint32_t rank = rankFrom(info[2]);
    if (access.action >= Access::kFlush)
      return engine->windows().request(self, rank, access, regionFrom(info[1]));
    engine->windows().access(self, rank, integerFrom(info[3]), access, regionFrom(info[1]));
  });
  define(object, "takeTargets", [engine](auto& info) {
    Napi::Array ranks = Napi::Array::New(info.Env());
    for (uint32_t rank : engine->windows().takeTargets(integerFrom(info[0]), booleanFrom(info[1])))
      ranks[ranks.Length()] = rank;
    return ranks;
  });
  return object;
}

void reduceArrays(const Napi::CallbackInfo& info) {
  reduce(static_cast<uint8_t>(integerFrom(info[0], 255)),
         static_cast<Operator>(integerFrom(info[1], 255)), regionFrom(info[2]), regionFrom(info[3]),
         regionFrom(info[4]));
}

}  // namespace

void exportRma(Napi::Object exports) {
  define(exports, "windows", openWindows);
  define(exports, "reduce", reduceArrays);
}

}  // namespace inuk
