#pragma once

#include <optional>
#include <string>

#include "base/system.h"

namespace inuk {

/**
 * The small part of PMIx that a rank needs to find the others. The library is loaded at run time,
 * and its structures have had this layout since version 2, so the build needs no PMIx headers. Only
 * one thread at a time may use it.
 */
class Pmix {
 public:
  /** Throws ERR_LAUNCH if there is no such library, or no server. */
  explicit Pmix(const std::string& library);

  uint32_t rank() const { return self_.rank; }
  uint32_t size() const;
  void put(const std::string& key, const std::string& value) const;
  /** Blocks until every rank has called it. `get` can then read what they have `put`. */
  void fence() const;
  std::string get(uint32_t rank, const std::string& key) const;
  void abort(int code) const;
  void finalize() const;

 private:
  struct Process {
    char job[256];
    uint32_t rank;
  };
  struct Value {
    uint16_t type;
    union {
      bool flag;
      uint32_t count;
      char* text;
      void* largest[3];
    };
  };
  struct Info {
    char key[512];
    uint32_t flags;
    Value value;
  };

  template <class... Arguments>
  void call(const char* name, Arguments... arguments) const;
  Value take(uint32_t rank, const std::string& key, uint16_t type) const;

  void* library_;
  Process self_{};
};

}  // namespace inuk
