// The common case of a message, in one call each way: a number or a small typed array, and a
// receive whose frame is the next to arrive. Native code is as quick on its first call as on its
// last, which JavaScript is not. Both functions decline whatever else they are given, having done
// nothing, and the general path in TypeScript then does the work or names the error.
#include <cmath>

#include "binding/attachment.h"

namespace inuk {
namespace {

/** As DirectStatus in src/core/direct.ts. */
enum Status : int32_t {
  kReturned = 0,
  kInFrame = 1,
  kFilledFront = 2,
  kNothing = -1,
  kOtherFrame = -2,
  kSliceOver = -3,
};

/** The kinds of src/wire/arrays.ts and their sizes, in the order of napi_typedarray_type. */
constexpr struct {
  uint8_t kind;
  uint8_t bytes;
} kArrayTypes[] = {{6, 1}, {0, 1}, {11, 1}, {7, 2}, {8, 2}, {3, 4},
                   {5, 4}, {4, 4}, {1, 8},  {9, 8}, {10, 8}};
constexpr uint8_t kUint8Kind = 0, kBufferKind = 2;

struct TypedArray {
  uint8_t kind;
  size_t length;
  Region memory;
};

/** Nothing for an empty array, which may be a detached one. */
std::optional<TypedArray> typedArrayFrom(napi_env env, napi_value value) {
  napi_typedarray_type type = static_cast<napi_typedarray_type>(std::size(kArrayTypes));
  size_t length;
  void* data;
  if (napi_get_typedarray_info(env, value, &type, &length, &data, nullptr, nullptr) != napi_ok ||
      static_cast<size_t>(type) >= std::size(kArrayTypes) || length == 0 || !data) {
    return std::nullopt;
  }
  auto [kind, bytes] = kArrayTypes[type];
  return TypedArray{kind, length, {static_cast<std::byte*>(data), length * bytes}};
}

bool isBuffer(Attachment& self, napi_env env, napi_value array) {
  napi_value own, buffers;
  bool same = false;
  napi_get_prototype(env, array, &own);
  napi_get_reference_value(env, self.bufferPrototype, &buffers);
  napi_strict_equals(env, own, buffers, &same);
  return same;
}

bool isUndefined(napi_env env, napi_value value) {
  napi_valuetype type;
  return napi_typeof(env, value, &type) == napi_ok && type == napi_undefined;
}

bool readNumber(napi_env env, napi_value value, double& number) {
  return napi_get_value_double(env, value, &number) == napi_ok;
}

bool readWord(napi_env env, napi_value value, uint32_t& word) {
  return napi_get_value_uint32(env, value, &word) == napi_ok;
}

bool isSafeInteger(double number) {
  return std::abs(number) < 0x1p53 && static_cast<double>(static_cast<int64_t>(number)) == number;
}

/** Gives the bytes of the body that it has sent, or -1. */
int32_t trySend(Attachment& self, napi_env env, const napi_value* arguments) {
  ValueHeader header{};
  uint32_t to, kind;
  if (!self.endpoint || !readWord(env, arguments[0], to) || !readWord(env, arguments[1], kind) ||
      !readWord(env, arguments[2], header.check) || !readNumber(env, arguments[3], header.key) ||
      !readNumber(env, arguments[4], header.argument) || !isSafeInteger(header.argument) ||
      threadOf(to) >= kPoolThread) {
    return -1;
  }
  header.kind = static_cast<uint8_t>(kind);
  header.argument += 0.0;
  header.arrayKind = ValueHeader::kNotAnArray;

  napi_value value = arguments[5];
  double number = 0;
  Bytes body = bytesOf(number);
  if (readNumber(env, value, number)) {
    header.form = ValueHeader::kNumber;
  } else if (auto array = typedArrayFrom(env, value)) {
    if (array->memory.size() > kEagerBytes) return -1;
    header.form = ValueHeader::kArray;
    header.arrayKind =
        array->kind == kUint8Kind && isBuffer(self, env, value) ? kBufferKind : array->kind;
    header.count = static_cast<uint32_t>(array->length);
    body = array->memory;
  } else if (!isUndefined(env, value)) {
    return -1;
  }

  try {
    self.endpoint->linkTo(to);
  } catch (const Error&) {
    return -1;
  }
  self.endpoint->send(to, bytesOf(header), body);
  self.spinBudget.noteOtherWork();
  return static_cast<int32_t>(body.size());
}

napi_value sendValue(Attachment& self, napi_env env, const napi_value* arguments) {
  napi_value size;
  napi_create_int32(env, trySend(self, env, arguments), &size);
  return size;
}

/** What a receive wants. A field that it leaves open is NaN. */
struct Pattern {
  double kind, key, rank, argument, check;
  std::optional<TypedArray> into;

  bool read(napi_env env, const napi_value* arguments) {
    double* fields[] = {&kind, &key, &rank, &argument, &check};
    for (size_t i = 0; i < std::size(fields); i++) {
      if (readNumber(env, arguments[i], *fields[i])) {
        if (std::isnan(*fields[i])) return false;
      } else if (i >= 2 && isUndefined(env, arguments[i])) {
        *fields[i] = NAN;
      } else {
        return false;
      }
    }
    return isUndefined(env, arguments[5]) || (into = typedArrayFrom(env, arguments[5]));
  }

  /** A port's `check` names the sender's rank in its group, as `originOf` in frame.ts reads it. */
  uint32_t originOf(const ValueHeader& header, Address source) const {
    return std::isnan(check) && header.check > 1 ? (header.check >> 1) - 1 : rankOf(source);
  }

  bool matches(const ValueHeader& header, Address source) const {
    auto allows = [](double wanted, double found) { return wanted == found || std::isnan(wanted); };
    return header.kind == kind && header.key == key && header.form < ValueHeader::kRendezvous &&
           allows(rank, originOf(header, source)) && allows(argument, header.argument) &&
           allows(check, header.check);
  }

  bool fits(const ValueHeader& header, Bytes body) const {
    if (!into) return true;
    uint8_t sent = header.arrayKind == kBufferKind ? kUint8Kind : header.arrayKind;
    return header.form == ValueHeader::kArray && sent == into->kind &&
           body.size() <= into->memory.size();
  }
};

Status tryReceive(Attachment& self, napi_env env, const napi_value* arguments, napi_value& value) {
  Pattern pattern;
  if (!self.endpoint || !pattern.read(env, arguments)) return kNothing;
  self.startSliceIfAsked();
  if (nowNs() > self.sliceEndNs) return kSliceOver;

  uint64_t spinNs = self.spinBudget.grant(pattern.key);
  const Ring::Record* record = self.endpoint->next(spinNs);
  if (!record) {
    if (spinNs > 0) self.spinBudget.noteMiss(nowNs());
    return kNothing;
  }
  Bytes frame = record->payload();
  if (frame.size() < sizeof(ValueHeader)) return self.endpoint->putBack(), kOtherFrame;
  auto header = readAs<ValueHeader>(frame);
  Bytes body = frame.subspan(sizeof header);
  if (!pattern.matches(header, record->source) || !pattern.fits(header, body))
    return self.endpoint->putBack(), kOtherFrame;

  Staging::Registers& registers = self.staging->registers;
  registers.found = self.offsetOf(*record);
  registers.length = record->length;
  registers.source = record->source;
  registers.origin = pattern.originOf(header, record->source);
  registers.argument = header.argument;
  if (pattern.into) {
    copyTo(pattern.into->memory.data(), body);
    value = arguments[5];
    return body.size() == pattern.into->memory.size() ? kReturned : kFilledFront;
  }
  if (header.form == ValueHeader::kNumber) napi_create_double(env, readAs<double>(body), &value);
  return header.form <= ValueHeader::kNumber ? kReturned : kInFrame;
}

napi_value receiveValue(Attachment& self, napi_env env, const napi_value* arguments) {
  napi_value value = nullptr;
  self.staging->registers.status = tryReceive(self, env, arguments, value);
  return value;
}

}  // namespace

void defineDirect(Napi::Object object, const std::shared_ptr<Attachment>& self) {
  Napi::Env env = object.Env();
  Napi::Value sample = Napi::Buffer<char>::New(env, 0);
  napi_value prototype;
  if (napi_get_prototype(env, sample, &prototype) != napi_ok ||
      napi_create_reference(env, prototype, 0, &self->bufferPrototype) != napi_ok) {
    throw Napi::Error::New(env);
  }
  defineHot<6, sendValue>(object, "sendValue", self);
  defineHot<6, receiveValue>(object, "receiveValue", self);
}

}  // namespace inuk
