#pragma once

#include "engine/bulk.h"
#include "engine/progress_thread.h"
#include "rma/windows.h"
#include "threads/parking_lot.h"
#include "threads/pool.h"
#include "threads/tickets.h"

namespace inuk {

/**
 * The process-wide half of a rank: everything that must go on while JavaScript computes or sleeps.
 * Whichever thread holds the progress lock does that work, a polling JavaScript thread if there is
 * one and the progress thread otherwise.
 *
 * Locks are taken in this order: progress, Pool or ParkingLot or Windows, a link, the tables of
 * Router or Bulk or Offers or a transport. Teardown: `stop` joins the progress thread and stops the
 * transports, after which nothing touches memory that JavaScript lent. Descriptors and mappings go
 * with the last Endpoint.
 */
class Engine final : public FrameSink, ProgressThread::Work {
 public:
  /** How another rank is reached: by which transport, and at which addresses. */
  struct Peer {
    std::string transport;
    Route route;
  };

  explicit Engine(const Handshake::Identity& self);
  ~Engine() { stop(); }

  /** Before `start`. A transport is opened once, and later settings are ignored. */
  Transport& open(const std::string& name, const Settings& settings = {});
  /** `spinners` is how many of this rank's threads can be awake with a CPU each. */
  void start(std::vector<Peer> peers, int spinners);
  /** Makes the death of that rank a fault here, and of this one there, even with no traffic. */
  void watch(uint32_t rank);
  void stop();
  /** Halts the engine, and gives the main thread the text: a code, a space and a message. */
  void fault(const std::string& text);
  /** After `stop` or a fault, nothing more moves. */
  bool isHalted() const { return halted_.load(); }

  Router& router() { return router_; }
  Bulk& bulk() { return bulk_; }
  Windows& windows() { return windows_; }
  Pool& pool() { return pool_; }
  ParkingLot& parkingLot() { return parkingLot_; }
  Tickets& tickets() { return tickets_; }
  ProgressThread& progressThread() { return thread_; }

  bool hasWork() const { return router_.hasWork() || bulk_.hasWork() || !inbox_->ring().drained(); }
  /** Does a bounded amount, unless another thread is at it. Returns whether anything moved. */
  bool progress(bool idle) override;

  /** Whether `readNow` can read the memory of that rank. */
  bool canRead(uint32_t rank);
  /** Calls `Bulk::readNow`. False if that rank's memory cannot be read, or the engine has halted.
   */
  bool readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into);

  /** After a halt. Returns once no thread and no device touches memory that JavaScript lent. */
  void stopTransports();

  void countAwake(int change) { awake_.fetch_add(change, std::memory_order_relaxed); }
  bool maySpin() const { return awake_.load(std::memory_order_relaxed) <= spinners_; }

 private:
  struct Opened {
    std::string name;
    std::unique_ptr<Transport> transport;
    /** How many descriptors it has given to the progress thread's present poll, for its set-up. */
    size_t watched = 0;
  };

  std::vector<int> lend(uint64_t object);

  void deliver(Address from, uint32_t toThread, Bytes frame) override;
  Region locate(const DataHeader& header, size_t size) override;
  void landed(const DataHeader& header, size_t size) override;

  bool watchSetup(std::vector<pollfd>& watched) override;
  void serveSetup(std::span<const pollfd> polled) override;
  uint64_t prepareSleep(std::vector<pollfd>& watched) override;
  void endSleep(std::span<const pollfd> polled) override;

  /** A frame for the engine. */
  void handle(Address from, Bytes frame);
  bool progressLocked(bool idle);
  /** Runs `work`. What it throws halts the engine and goes to the main thread. */
  template <class Function>
  bool guarded(Function work);

  Handshake::Identity self_;
  Router router_;
  std::shared_ptr<Inbox> inbox_;
  std::vector<Opened> transports_;
  Bulk bulk_;
  Windows windows_;
  Pool pool_;
  ParkingLot parkingLot_;
  Tickets tickets_;
  std::mutex progressMutex_;
  std::atomic<bool> halted_ = false;
  int spinners_ = 0;
  std::atomic<int> awake_ = 0;
  ProgressThread thread_;
};

}  // namespace inuk
