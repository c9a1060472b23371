#include "rma/elements.h"

namespace inuk {
namespace {

template <Operator Op, class T>
void reduceEach(T* target, const T* left, const T* right, size_t count) {
#pragma GCC ivdep
  for (size_t i = 0; i < count; i++) target[i] = combine<Op>(left[i], right[i]);
}

}  // namespace

void reduce(uint8_t kind, Operator op, Region target, Bytes left, Bytes right) {
  withElement(kind, [&]<class T>(T) {
    auto fits = [&](Bytes each) {
      return each.size() == target.size() &&
             reinterpret_cast<uintptr_t>(each.data()) % sizeof(T) == 0;
    };
    if (!fits(target) || !fits(left) || !fits(right)) {
      throw Error("ERR_INVALID_ARGUMENT", "a reduction needs three arrays of one type and length.");
    }
    withOperator<T>(op, [&](auto constant) {
      reduceEach<decltype(constant)::value>(
          reinterpret_cast<T*>(target.data()), reinterpret_cast<const T*>(left.data()),
          reinterpret_cast<const T*>(right.data()), target.size() / sizeof(T));
    });
  });
}

}  // namespace inuk
