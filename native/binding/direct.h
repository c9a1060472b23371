// The direct path: the common case of an operation, in one call from JavaScript. Native code is as
// quick on its first call as on its last, which JavaScript is not. A direct call declines whatever
// is unusual or wrong, and the general path in TypeScript then does the work or names the error.
#pragma once

#include <cmath>

#include "binding/attachment.h"

namespace inuk::direct {

/** The values must match DirectStatus in src/core/direct.ts. */
enum Status : int32_t {
  kReturned = 0,
  kInFrame = 1,
  kFilledFront = 2,
  kDeclined = -1,
  kOtherFrame = -2,
  kSliceOver = -3,
  kClosed = -4,
};

/** Kinds of array, as src/wire/arrays.ts numbers them. */
inline constexpr uint8_t kUint8Kind = 0, kFloat64Kind = 1, kBufferKind = 2;

struct TypedArray {
  uint8_t kind;
  size_t length;
  Region memory;

  /** Whether the frame holds an array of this kind that fits in this array. */
  bool canHold(const ValueHeader& header, Bytes body) const {
    return header.form == ValueHeader::kArray && canHold(header.arrayKind, body.size());
  }

  bool canHold(uint8_t sentKind, size_t bytes) const {
    return (sentKind == kBufferKind ? kUint8Kind : sentKind) == kind && bytes <= memory.size();
  }
};

/** The array kind and element size of each napi_typedarray_type, in its order. */
inline constexpr struct {
  uint8_t kind, bytes;
} kTypes[] = {{6, 1}, {0, 1}, {11, 1}, {7, 2}, {8, 2}, {3, 4},
              {5, 4}, {4, 4}, {1, 8},  {9, 8}, {10, 8}};

/**
 * Returns nullopt unless the value is a typed array with elements; an empty one may be detached.
 */
inline std::optional<TypedArray> typedArrayFrom(napi_env env, napi_value value) {
  auto type = static_cast<napi_typedarray_type>(std::size(kTypes));
  size_t length;
  void* data;
  if (napi_get_typedarray_info(env, value, &type, &length, &data, nullptr, nullptr) != napi_ok ||
      static_cast<size_t>(type) >= std::size(kTypes) || length == 0 || !data) {
    return std::nullopt;
  }
  auto [kind, bytes] = kTypes[type];
  return TypedArray{kind, length, {static_cast<std::byte*>(data), length * bytes}};
}

/** Whether a frame has an array that `newArray` makes more quickly than JavaScript would. */
inline bool suitsNewArray(const ValueHeader& header, Bytes body) {
  // V8 keeps a smaller array on its own heap, and src/p2p/allocate.ts makes a larger one without
  // zeroing it.
  constexpr size_t kMinBytes = 65, kMaxBytes = 16 << 10;
  return header.form == ValueHeader::kArray && body.size() >= kMinBytes &&
         body.size() < kMaxBytes && std::ranges::any_of(kTypes, [&](auto type) {
           return type.kind == header.arrayKind && type.bytes * size_t{header.count} == body.size();
         });
}

/** Copies the array in a frame into a new typed array. The frame must pass `suitsNewArray`. */
inline napi_value newArray(napi_env env, const ValueHeader& header, Bytes body) {
  auto type =
      std::ranges::find_if(kTypes, [&](auto each) { return each.kind == header.arrayKind; });
  void* data;
  napi_value buffer, array;
  if (napi_create_arraybuffer(env, body.size(), &data, &buffer) != napi_ok ||
      napi_create_typedarray(env, static_cast<napi_typedarray_type>(type - kTypes), header.count,
                             buffer, 0, &array) != napi_ok) {
    throw Napi::Error::New(env);
  }
  copyTo(static_cast<std::byte*>(data), body);
  return array;
}

inline bool isUndefined(napi_env env, napi_value value) {
  napi_valuetype type;
  return napi_typeof(env, value, &type) == napi_ok && type == napi_undefined;
}

inline bool readNumber(napi_env env, napi_value value, double& number) {
  return napi_get_value_double(env, value, &number) == napi_ok;
}

inline bool readWord(napi_env env, napi_value value, uint32_t& word) {
  return napi_get_value_uint32(env, value, &word) == napi_ok;
}

inline bool readSafeInteger(napi_env env, napi_value value, double& number) {
  if (!readNumber(env, value, number) || !(std::abs(number) < 0x1p53)) return false;
  auto whole = static_cast<double>(static_cast<int64_t>(number));
  // Storing the whole number also makes -0 into 0.
  return whole == std::exchange(number, whole);
}

inline napi_value integerValue(napi_env env, int32_t number) {
  napi_value value;
  napi_create_int32(env, number, &value);
  return value;
}

/** A value that the direct path can send: undefined, a number, a record or a small array. */
struct PlainValue {
  ValueHeader::Form form = ValueHeader::kUndefined;
  uint8_t arrayKind = ValueHeader::kNotAnArray;
  double number = 0;
  TypedArray array = {};

  bool read(Attachment& self, napi_env env, napi_value value) {
    if (readNumber(env, value, number)) return form = ValueHeader::kNumber, true;
    auto found = typedArrayFrom(env, value);
    if (!found) return isUndefined(env, value);
    form = ValueHeader::kArray;
    array = *found;
    if (array.memory.data() == self.staging->record) {
      form = ValueHeader::kRecord;
      array.length = std::min<size_t>(self.staging->registers.recordBytes, kRecordBytes);
      array.memory = {self.staging->record, array.length};
      return true;
    }
    arrayKind = array.kind == kUint8Kind && isBuffer(self, env, value) ? kBufferKind : array.kind;
    return array.memory.size() <= kEagerBytes;
  }

  Region body() {
    return form > ValueHeader::kNumber ? array.memory
                                       : std::as_writable_bytes(std::span(&number, 1));
  }

  /** Completes the header and sends the frame. Returns false if there can be no link to `to`. */
  bool send(Attachment& self, Address to, ValueHeader header) {
    if (threadOf(to) >= kPoolThread) return false;
    try {
      self.endpoint->linkTo(to);
    } catch (const Error&) {
      return false;
    }
    header.form = form;
    header.arrayKind = arrayKind;
    header.count = static_cast<uint32_t>(array.length);
    auto time =
        static_cast<uint64_t>(std::min(std::max(0.0, self.staging->registers.time), 0x1p40));
    header.timeHigh = static_cast<uint8_t>(time >> 32);
    header.timeLow = static_cast<uint32_t>(time);
    self.endpoint->send(to, bytesOf(header), body());
    self.spinBudget.noteOtherWork();
    return true;
  }

 private:
  static bool isBuffer(Attachment& self, napi_env env, napi_value array) {
    napi_value own, buffers;
    bool same = false;
    napi_get_prototype(env, array, &own);
    napi_get_reference_value(env, self.bufferPrototype, &buffers);
    napi_strict_equals(env, own, buffers, &same);
    return same;
  }
};

/**
 * Returns kReturned if a direct call may go ahead, or else the reason why not. The end of the time
 * slice is checked only with `readsClock`.
 */
inline Status checkGate(Attachment& self, bool readsClock) {
  if (!self.endpoint || !self.staging->registers.isOpen) return kClosed;
  self.startSliceIfAsked();
  return readsClock && nowNs() > self.sliceEndNs ? kSliceOver : kReturned;
}

/** The frame at the head of the inbox. */
struct Arrival {
  const Ring::Record* record;
  ValueHeader header;
  Bytes body;

  bool isWhole() const { return header.form != ValueHeader::kRendezvous; }
};

/**
 * Takes the next frame if it has this key and `wants` accepts it, spinning as long as the budget of
 * `key` allows. Any other frame stays in the inbox.
 */
template <class Wants>
Status takeFrame(Attachment& self, double key, Arrival& arrival, Wants wants) {
  uint64_t spinNs = self.spinBudget.grant(key);
  const Ring::Record* record = arrival.record = self.endpoint->next(spinNs);
  if (!record) {
    if (spinNs > 0) self.spinBudget.noteMiss(nowNs());
    return kDeclined;
  }
  Bytes frame = record->payload();
  if (frame.size() >= sizeof(ValueHeader)) {
    arrival.header = readAs<ValueHeader>(frame);
    arrival.body = frame.subspan(sizeof(ValueHeader));
    if (arrival.header.key == key && wants(arrival)) {
      Staging::Registers& registers = self.staging->registers;
      registers.framesTaken++;
      registers.time =
          std::max(registers.time, arrival.header.timeHigh * 0x1p32 + arrival.header.timeLow);
      return kReturned;
    }
  }
  self.endpoint->putBack();
  return kOtherFrame;
}

/**
 * Converts the value of a frame that has been taken, or returns kInFrame to have JavaScript read it
 * from the inbox.
 */
inline Status handOver(Attachment& self, napi_env env, const Arrival& arrival, napi_value& value,
                       bool mayAllocate = true) {
  Staging::Registers& registers = self.staging->registers;
  registers.found = self.offsetOf(*arrival.record);
  registers.length = arrival.record->length;
  registers.source = arrival.record->source;
  if (mayAllocate && suitsNewArray(arrival.header, arrival.body)) {
    value = newArray(env, arrival.header, arrival.body);
    return kReturned;
  }
  if (arrival.header.form == ValueHeader::kNumber)
    napi_create_double(env, readAs<double>(arrival.body), &value);
  return arrival.header.form <= ValueHeader::kNumber ? kReturned : kInFrame;
}

}  // namespace inuk::direct
