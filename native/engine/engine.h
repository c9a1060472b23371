#pragma once

#include "engine/bulk.h"
#include "engine/progress_thread.h"
#include "rma/windows.h"
#include "threads/parking_lot.h"
#include "threads/pool.h"
#include "threads/tickets.h"

namespace inuk {

/**
 * The state that all threads of a rank share, and the work that must go on while JavaScript
 * computes or sleeps. Whichever thread holds the progress lock does that work: a polling JavaScript
 * thread if there is one, and the progress thread otherwise.
 *
 * Locks are taken in this order: the progress lock; Pool, ParkingLot or Windows; a link; the tables
 * of Router, Bulk, Offers or a transport.
 *
 * `stop` joins the progress thread and stops the transports, after which nothing touches memory
 * that JavaScript lent. Descriptors and mappings are released with the last Endpoint.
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

  /**
   * Opens a transport; call it before `start`. A second call returns the same transport, and
   * ignores the settings.
   */
  Transport& open(const std::string& name, const Settings& settings = {});
  /**
   * Starts the progress thread. `spinners` is how many of this rank's threads can be awake with a
   * CPU each.
   */
  void start(std::vector<Peer> peers, int spinners);
  /**
   * Makes each of this rank and `rank` fault if the other dies, even if they exchange no frames.
   */
  void watch(uint32_t rank);
  void stop();
  /** Halts the engine, and sends the main thread `text`: an error code, a space and a message. */
  void fault(const std::string& text);
  /** Whether `stop` or a fault has halted the engine, which then makes no more progress. */
  bool isHalted() const { return halted_.load(); }

  Router& router() { return router_; }
  Bulk& bulk() { return bulk_; }
  Windows& windows() { return windows_; }
  Pool& pool() { return pool_; }
  ParkingLot& parkingLot() { return parkingLot_; }
  Tickets& tickets() { return tickets_; }
  ProgressThread& progressThread() { return thread_; }

  bool hasWork() const { return router_.hasWork() || bulk_.hasWork() || !inbox_->ring().drained(); }
  /**
   * Does a bounded amount of work, unless another thread holds the progress lock. Returns whether
   * anything moved.
   */
  bool progress(bool idle) override;

  /** Whether `readNow` can read the memory of that rank. */
  bool canRead(uint32_t rank);
  /**
   * Calls `Bulk::readNow`. Returns false if that rank's memory cannot be read, or the engine has
   * halted.
   */
  bool readNow(uint32_t rank, uint64_t offer, uint64_t address, Region into);

  /**
   * Call after a halt. Returns once no thread and no device touches memory that JavaScript lent.
   */
  void stopTransports();

  void countAwake(int change) { awake_.fetch_add(change, std::memory_order_relaxed); }
  bool maySpin() const { return awake_.load(std::memory_order_relaxed) <= spinners_; }

 private:
  struct Opened {
    std::string name;
    std::unique_ptr<Transport> transport;
    /** How many descriptors the transport's `watchSetup` has added to the current poll. */
    size_t watched = 0;
  };

  std::vector<int> lend(uint64_t object);

  void deliver(Address from, uint32_t toThread, Bytes frame) override;
  Region locate(const DataHeader& header, size_t size) override;
  void pieceReceived(const DataHeader& header, size_t size) override;

  bool watchSetup(std::vector<pollfd>& watched) override;
  void serveSetup(std::span<const pollfd> polled) override;
  uint64_t prepareSleep(std::vector<pollfd>& watched) override;
  void endSleep(std::span<const pollfd> polled) override;

  /** Handles a frame that is addressed to kEngineThread. */
  void handle(Address from, Bytes frame);
  bool progressLocked(bool idle);
  /** Runs `work`. An exception from it halts the engine, and is reported to the main thread. */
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
