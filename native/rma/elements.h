// Arithmetic on the elements of typed arrays. Operator is in the order of OPERATORS in
// src/collectives/operators.ts.
#pragma once

#include <cmath>
#include <type_traits>

#include "base/system.h"

namespace inuk {

enum class Operator : uint8_t { kSum, kProduct, kMin, kMax, kAnd, kOr, kXor };

/** Combines two elements as JavaScript would: integers wrap, and NaN wins a comparison. */
template <Operator Op, class T>
T combine(T a, T b) {
  if constexpr (std::is_floating_point_v<T>) {
    if constexpr (Op == Operator::kSum) return a + b;
    if constexpr (Op == Operator::kProduct) return a * b;
    if constexpr (Op == Operator::kMin)
      return (a < b) | (a != a) | ((a == b) & std::signbit(a)) ? a : b;
    return (a > b) | (a != a) | ((a == b) & std::signbit(b)) ? a : b;
  } else {
    using Wide = std::conditional_t<sizeof(T) == 8, uint64_t, uint32_t>;
    if constexpr (Op == Operator::kSum)
      return static_cast<T>(static_cast<Wide>(a) + static_cast<Wide>(b));
    if constexpr (Op == Operator::kProduct)
      return static_cast<T>(static_cast<Wide>(a) * static_cast<Wide>(b));
    if constexpr (Op == Operator::kMin) return a < b ? a : b;
    if constexpr (Op == Operator::kMax) return a > b ? a : b;
    if constexpr (Op == Operator::kAnd) return a & b;
    if constexpr (Op == Operator::kOr) return a | b;
    return a ^ b;
  }
}

/** Calls `body` with a zero of the element type of an array kind of src/wire/arrays.ts. */
template <class Body>
void withElement(uint8_t kind, Body body) {
  switch (kind) {
    case 0:
    case 2:
      return body(uint8_t{});
    case 1:
      return body(double{});
    case 3:
      return body(int32_t{});
    case 4:
      return body(float{});
    case 5:
      return body(uint32_t{});
    case 6:
      return body(int8_t{});
    case 7:
      return body(int16_t{});
    case 8:
      return body(uint16_t{});
    case 9:
      return body(int64_t{});
    case 10:
      return body(uint64_t{});
    default:
      throw Error("ERR_INVALID_ARGUMENT", "this kind of array has no arithmetic.");
  }
}

/** Calls `body` with the operator as a constant. */
template <class T, class Body>
void withOperator(Operator op, Body body) {
  using enum Operator;
  if (op == kSum) return body(std::integral_constant<Operator, kSum>{});
  if (op == kProduct) return body(std::integral_constant<Operator, kProduct>{});
  if (op == kMin) return body(std::integral_constant<Operator, kMin>{});
  if (op == kMax) return body(std::integral_constant<Operator, kMax>{});
  if constexpr (std::is_integral_v<T>) {
    if (op == kAnd) return body(std::integral_constant<Operator, kAnd>{});
    if (op == kOr) return body(std::integral_constant<Operator, kOr>{});
    if (op == kXor) return body(std::integral_constant<Operator, kXor>{});
  }
  throw Error("ERR_INVALID_ARGUMENT", "this kind of array has no such operator.");
}

/**
 * Computes `target = left op right`. The three have the same size, and any two are identical or do
 * not overlap.
 */
void reduce(uint8_t kind, Operator op, Region target, Bytes left, Bytes right);

}  // namespace inuk
