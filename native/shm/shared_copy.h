#pragma once

#include <optional>
#include <vector>

#include "inbox/inbox.h"

namespace inuk {

/**
 * One side of a copy straight from one process's private memory to another's. The receiver reads
 * chunks from the front. The sender, if it has nothing better to do, writes chunks from the back,
 * so that two cores share the work and neither depends on the other.
 */
class SharedCopy {
 public:
  /** `local[i]` corresponds to the memory at `remote[i]` in `process`. */
  SharedCopy(pid_t process, std::vector<Region> local, std::vector<uint64_t> remote);

  bool isWorthSharing() const { return chunks_ > 1; }
  /**
   * The receiver calls this to set up `claims`, which the sender can see too. `round` tells apart
   * the copies that reuse them.
   */
  void publish(CopyClaims& claims, uint32_t round);
  /** The sender calls this to use the claims that the receiver has published. */
  void join(CopyClaims& claims, uint32_t round);

  // Each copies one chunk, or returns false if none is left to claim.
  bool readChunk();
  bool writeChunk();
  /** Reads the whole message as one chunk, for a copy that the sender does not help with. */
  void readAll();
  /** Whether every chunk has been copied, by either side. Only the receiver may call it. */
  bool finished() const;

 private:
  std::optional<uint64_t> claim(bool front);
  void copy(uint64_t chunk, bool reading) const;

  pid_t process_;
  std::vector<Region> local_;
  std::vector<uint64_t> remote_;
  size_t size_ = 0;
  size_t chunkSize_;
  uint64_t chunks_;
  uint64_t read_ = 0;
  CopyClaims* claims_ = nullptr;
  uint64_t round_ = 0;
};

}  // namespace inuk
