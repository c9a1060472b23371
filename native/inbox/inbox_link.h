#pragma once

#include <memory>

#include "engine/link.h"
#include "inbox/inbox.h"

namespace inuk {

/** A link to one inbox, of this process or of another on this host. */
class InboxLink final : public Link {
 public:
  /** `engine` is the address of this rank's engine, which is the source of streams. */
  InboxLink(Schedule schedule, Address engine) : Link(std::move(schedule)), engine_(engine) {}

  void connect(std::shared_ptr<Inbox> inbox);
  /** Returns null until `connect` has been called. */
  Inbox* inbox();

  void send(Address from, Address to, Bytes head, Bytes tail) override;
  void prepare() override {
    if (Inbox* open = open_.load(std::memory_order_acquire)) open->ring().prepare();
  }
  int readerCpu() override {
    Inbox* open = open_.load(std::memory_order_acquire);
    return open ? open->ring().readerCpu() : -1;
  }
  void watchRoom(std::vector<pollfd>& watched) override;

 private:
  bool drain() override;
  bool drainBacklog();
  bool drainStream();

  Address engine_;
  std::shared_ptr<Inbox> inbox_;
  /**
   * Points to the inbox while it is connected and the backlog is empty; senders then need no lock.
   */
  std::atomic<Inbox*> open_ = nullptr;
};

}  // namespace inuk
