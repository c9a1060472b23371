#include "engine/offers.h"

#include <algorithm>
#include <bit>

namespace inuk {
namespace {

constexpr size_t kOwnPagesFrom = 128 << 10;
constexpr size_t kMaxSpareBytes = 32 << 20;

}  // namespace

std::shared_ptr<Offers::Offer> Offers::add(uint32_t thread, std::vector<Region> parts, bool copy) {
  auto offer = std::make_shared<Offer>(Offer{0, thread, std::move(parts), !copy});
  if (copy) capture(*offer);
  std::lock_guard lock(mutex_);
  offer->id = nextId_++;
  open_.emplace(offer->id, offer);
  return offer;
}

std::shared_ptr<Offers::Offer> Offers::find(uint64_t id) {
  std::lock_guard lock(mutex_);
  auto found = open_.find(id);
  if (found == open_.end()) throw Error("ERR_PROTOCOL", "a peer asked for an unknown message.");
  return found->second;
}

std::vector<uint64_t> Offers::claim(uint64_t id, const std::vector<Region>& into) {
  std::shared_ptr<Offer> offer = find(id);
  std::lock_guard lock(mutex_);
  if (!std::ranges::equal(offer->parts, into, {}, &Region::size, &Region::size) ||
      std::exchange(offer->claimed, true)) {
    throw Error("ERR_INVALID_ARGUMENT", "an offer is pulled once, into memory of its size.");
  }
  std::vector<uint64_t> addresses;
  for (Region part : offer->parts) addresses.push_back(reinterpret_cast<uint64_t>(part.data()));
  return addresses;
}

void Offers::remove(Offer& offer) {
  offer.registrations.clear();
  Mapping pages = std::move(offer.pages);
  std::lock_guard lock(mutex_);
  if (pages.data() && pages.size() <= kMaxSpareBytes) {
    spareBytes_ += pages.size();
    spare_.push_back(std::move(pages));
    while (spareBytes_ > kMaxSpareBytes) {
      spareBytes_ -= spare_.front().size();
      spare_.erase(spare_.begin());
    }
  }
  open_.erase(offer.id);
}

bool Offers::borrowsFrom(std::optional<uint32_t> thread) {
  std::lock_guard lock(mutex_);
  return std::ranges::any_of(open_, [&](auto& each) {
    return (!thread || each.second->thread == thread) && each.second->borrowed;
  });
}

void Offers::capture(Offer& offer) {
  size_t size = 0;
  for (Region part : offer.parts) size += part.size();
  std::byte* next;
  if (size < kOwnPagesFrom) {
    offer.heap = std::make_unique_for_overwrite<std::byte[]>(size);
    next = offer.heap.get();
  } else {
    // The receiver's array, if malloc has mapped it, starts 16 bytes into a page. Starting the copy
    // in mid-page avoids the slow case that base/copy.h describes.
    offer.pages = takePages(size + kPageBytes);
    next = halfPageFrom(0, offer.pages.data());
  }
  for (Region& part : offer.parts) {
    Region copy(next, part.size());
    next = copyTo(next, part);
    part = copy;
  }
}

Mapping Offers::takePages(size_t size) {
  // Round up to one of four sizes for each power of two: few enough for mappings to be reused, and
  // close enough to waste little.
  size_t step = std::bit_floor(size) / 4;
  size = (size + step - 1) / step * step;
  std::unique_lock lock(mutex_);
  auto found = std::find_if(spare_.rbegin(), spare_.rend(),
                            [&](const Mapping& pages) { return pages.size() == size; });
  if (found == spare_.rend()) {
    lock.unlock();
    return Mapping::anonymous(size);
  }
  Mapping pages = std::move(*found);
  spare_.erase(std::next(found).base());
  spareBytes_ -= size;
  return pages;
}

}  // namespace inuk
