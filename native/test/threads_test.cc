#include <gtest/gtest.h>

#include "engine/endpoint.h"
#include "test/await.h"

namespace inuk {
namespace {

class Threads : public testing::Test {
 protected:
  Threads() { engine->start({{"shm", {SocketAddress::local("unused")}}}, 2); }

  std::shared_ptr<Engine> engine{new Engine({0, 1, {}})};
  ParkingLot& lot = engine->parkingLot();
  Pool& pool = engine->pool();

  /**
   * Follows the locking protocol of src/locks/, for a thread that only blocks. Returns false if the
   * lock is broken.
   */
  bool lock(Endpoint& self, ParkingLot::Lock& lock) {
    auto attempt = [&] {
      int32_t free = 0, heir = lock.words.heir.load();
      return (heir == 0 || heir == static_cast<int32_t>(self.thread()) + 1) &&
             lock.words.state.compare_exchange_strong(free, LockWords::heldBy(self.thread()));
    };
    if (attempt()) return true;
    for (uint64_t since = nowNs();; await(self)) {
      lot.park(lock.id, self.thread(), nowNs() - since);
      bool taken = attempt();
      if (!taken && lock.words.state.load() != LockWords::kBroken) continue;
      lot.leave(lock.id, self.thread());
      return taken;
    }
  }

  void unlock(ParkingLot::Lock& lock) {
    lock.words.state.store(0);
    if (lock.words.parked.load()) lot.wake(lock.id);
  }
};

TEST_F(Threads, ALockExcludesAndLosesNoWakeUp) {
  auto mutex = lot.create();
  uint64_t total = 0;
  std::vector<std::jthread> threads;
  for (uint32_t thread = 1; thread <= 4; thread++) {
    threads.emplace_back([&, thread] {
      Endpoint self(engine, thread);
      for (int i = 0; i < 20'000; i++) {
        ASSERT_TRUE(lock(self, *mutex));
        if (++total % 500 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(2));
        unlock(*mutex);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(total, 80'000u);
}

TEST_F(Threads, AThreadThatEndsBreaksItsLockAndWakesTheWaiters) {
  auto mutex = lot.create();
  Endpoint self(engine, 0);
  auto holder = std::make_unique<Endpoint>(engine, 1);
  ASSERT_TRUE(lock(*holder, *mutex));
  std::jthread ending([&] {
    while (!mutex->words.parked.load()) sched_yield();
    holder.reset();
  });
  EXPECT_FALSE(lock(self, *mutex));
}

TEST_F(Threads, ALockLivesWhileItIsHeldOrLent) {
  auto held = lot.create();
  uint64_t id = held->id;
  lot.lend(id, 1);
  held.reset();
  EXPECT_EQ(lot.find(id)->id, id);
  lot.lend(id, -1);
  EXPECT_THROW(lot.find(id), Error);
}

TEST_F(Threads, AConditionNotifiesTheOldestTicketThatIsStillListed) {
  auto condition = lot.create();
  Endpoint self(engine, 0);
  for (double ticket : {1, 2, 3}) lot.enlist(condition->id, 0, ticket);
  EXPECT_TRUE(lot.delist(condition->id, 0, 1));
  lot.notify(condition->id, 1);
  EXPECT_EQ(readAs<Notice>(await(self).payload()).argument, 2);
  EXPECT_FALSE(lot.delist(condition->id, 0, 2));
  EXPECT_EQ(self.next(0), nullptr);
}

TEST_F(Threads, ThePoolRunsEachTaskOnceAndNoMoreAtOnceThanItHasPlaces) {
  constexpr int kTasks = 10'000;
  pool.open(2, 4);
  std::atomic<int> running = 0;
  std::vector<int> runs(kTasks);
  std::vector<std::jthread> threads;
  while (uint32_t thread = pool.recruit()) {
    threads.emplace_back([&, thread] {
      Endpoint self(engine, thread);
      pool.arrive(thread, nullptr);
      for (bool last = false; !last; pool.finish(thread, last)) {
        double id = readAs<FrameHeader>(await(self).payload()).argument;
        EXPECT_TRUE(pool.holds(thread, {0, id}));
        if ((last = id < 0)) continue;
        EXPECT_LE(++running, 2);
        runs[static_cast<size_t>(id)]++;
        running--;
      }
    });
  }
  EXPECT_EQ(threads.size(), 4u);
  Endpoint self(engine, 0);
  for (int i = 0; i < kTasks + 4; i++) {
    FrameHeader frame{0, 0, 0, static_cast<double>(i < kTasks ? i : -i)};
    self.send(addressOf(0, kPoolThread), bytesOf(frame), {});
  }
  threads.clear();
  EXPECT_EQ(std::ranges::count(runs, 1), kTasks);
  EXPECT_EQ(pool.census(false).tasks, 0u);
}

}  // namespace
}  // namespace inuk
