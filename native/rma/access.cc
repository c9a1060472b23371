#include "rma/access.h"

#include <algorithm>
#include <atomic>

namespace inuk {
namespace {

void checkBounds(const Access& access, uint64_t length) {
  using Wide = unsigned __int128;
  if (access.block > 0 && access.stride >= access.block && access.count <= length &&
      access.first <= length) {
    if (access.count == 0) return;
    uint64_t last = access.first + access.count - 1;
    if (access.offset + Wide{last / access.block} * access.stride + last % access.block < length)
      return;
  }
  throw Error("ERR_OUT_OF_BOUNDS", "an access lies outside the target's part of the window.");
}

/** Calls `body(place, index, count)` for each contiguous run, all in elements. */
template <class Body>
void forEachRun(const Access& access, Body body) {
  for (uint64_t done = 0; done < access.count;) {
    uint64_t index = access.first + done, within = index % access.block;
    uint64_t count = std::min(access.block - within, access.count - done);
    body(access.offset + index / access.block * access.stride + within, done, count);
    done += count;
  }
}

/** Copies between regions that may overlap, since the data may itself lie in the window. */
void copyBytes(std::byte* to, const std::byte* from, size_t size) {
  // Copy in steps: from the size of the L2 cache up, glibc uses a method that is a fifth slower on
  // Zen 5, and that only pays at many megabytes.
  constexpr size_t kStep = 128 << 10, kMaxInSteps = 8 << 20;
  size_t step = size > kMaxInSteps || (to > from && to < from + size) ? size : kStep;
  for (size_t done = 0; done < size; done += step) {
    moveBytes(to + done, from + done, std::min(step, size - done));
  }
}

template <Operator Op, class T>
T update(T& element, T value) {
  std::atomic_ref shared(element);
  T seen = shared.load();
  while (!shared.compare_exchange_weak(seen, combine<Op>(seen, value))) {
  }
  return seen;
}

template <class T>
T compareExchange(T& element, T expected, T value) {
  std::atomic_ref shared(element);
  // Compare by value, as === does, and not by bits: 0 matches -0.
  T seen = shared.load();
  while (seen == expected && !shared.compare_exchange_weak(seen, value)) {
  }
  return seen;
}

template <class T>
void applyAtomically(const Access& access, T* memory, Region data) {
  auto given = [&](size_t index) { return readAs<T>(data.subspan(index * sizeof(T))); };
  if (access.action == Access::kAccumulate) {
    return withOperator<T>(access.reduction, [&](auto constant) {
      forEachRun(access, [&](uint64_t place, uint64_t index, uint64_t count) {
        for (uint64_t i = 0; i < count; i++)
          update<decltype(constant)::value>(memory[place + i], given(index + i));
      });
    });
  }
  if (access.first != 0 || access.count != 1)
    throw Error("ERR_PROTOCOL", "a fetch is of one element.");
  T found = access.action == Access::kFetchAdd
                ? update<Operator::kSum>(memory[access.offset], given(0))
                : compareExchange(memory[access.offset], given(1), given(0));
  copyTo(data.data(), bytesOf(found));
}

}  // namespace

size_t elementBytes(uint8_t kind) {
  size_t size = 0;
  withElement(kind, [&](auto zero) { size = sizeof zero; });
  return size;
}

void apply(const Access& access, Region memory, Region data) {
  size_t size = elementBytes(access.kind);
  checkBounds(access, memory.size() / size);
  if (data.size() < access.count * size) throw Error("ERR_PROTOCOL", "an access lacks its data.");
  if (access.action > Access::kGet) {
    return withElement(access.kind, [&]<class T>(T) {
      applyAtomically(access, reinterpret_cast<T*>(memory.data()), data);
    });
  }
  forEachRun(access, [&](uint64_t place, uint64_t index, uint64_t count) {
    std::byte *there = memory.data() + place * size, *here = data.data() + index * size;
    if (access.action == Access::kPut) {
      copyBytes(there, here, count * size);
    } else {
      copyBytes(here, there, count * size);
    }
  });
}

}  // namespace inuk
