#include "test/fuzz.h"

using namespace inuk;

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t most);

/** Starts from a sample now and then, so that it needs no corpus on disk. */
extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t most, unsigned seed) {
  if (seed % 50 == 0) {
    std::string sample = seed % 500 == 0 ? fuzz::strangerSample() : fuzz::peerSample();
    size = sample.copy(reinterpret_cast<char*>(data), most);
  }
  return LLVMFuzzerMutate(data, size, most);
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  Bytes bytes = std::as_bytes(std::span(data, size));
  fuzz::takeFromPeer(bytes);
  if (fuzz::believesStranger(bytes)) std::abort();
  return 0;
}
