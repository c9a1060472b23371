#include "net/frame_reader.h"

#include <algorithm>

namespace inuk {

Region FrameReader::space() {
  return pieceRest_.empty() ? Region(buffer_.get() + filled_, kBuffer - filled_) : pieceRest_;
}

void FrameReader::advance(size_t size) {
  if (!pieceRest_.empty()) return fillPiece(size);
  Bytes rest(buffer_.get(), filled_ + size);
  while (size_t used = parse(rest)) rest = rest.subspan(used);
  if (rest.data() != buffer_.get()) std::memmove(buffer_.get(), rest.data(), rest.size());
  filled_ = rest.size();
}

void FrameReader::take(Bytes bytes) {
  while (!bytes.empty()) {
    size_t used = filled_ == 0 && pieceRest_.empty() ? parse(bytes) : 0;
    if (used == 0) {
      Region room = space();
      used = std::min(room.size(), bytes.size());
      copyTo(room.data(), bytes.first(used));
      advance(used);
    }
    bytes = bytes.subspan(used);
  }
}

size_t FrameReader::parse(Bytes bytes) {
  if (bytes.size() < sizeof(FramePrefix) + sizeof(Op)) return 0;
  auto prefix = readAs<FramePrefix>(bytes);
  Bytes body = bytes.subspan(sizeof prefix);
  bool isPiece = prefix.toThread == kEngineThread && readAs<Op>(body) == Op::kData;
  bool lengthIsValid = isPiece ? prefix.length >= sizeof piece_
                               : prefix.length >= sizeof(Op) && prefix.length <= kMaxFrame;
  if (!lengthIsValid || prefix.toThread > kEngineThread || prefix.fromThread > kEngineThread) {
    throw Error("ERR_PROTOCOL", "rank " + std::to_string(rank_) + " sent a malformed frame.");
  }

  if (!isPiece) {
    if (body.size() < prefix.length) return 0;
    sink_.deliver(addressOf(rank_, prefix.fromThread), prefix.toThread, body.first(prefix.length));
    return sizeof prefix + prefix.length;
  }

  if (body.size() < sizeof piece_) return 0;
  piece_ = readAs<DataHeader>(body);
  pieceSize_ = prefix.length - sizeof piece_;
  pieceRest_ = sink_.locate(piece_, pieceSize_);
  Bytes early = body.subspan(sizeof piece_, std::min(pieceSize_, body.size() - sizeof piece_));
  copyTo(pieceRest_.data(), early);
  fillPiece(early.size());
  return sizeof prefix + sizeof piece_ + early.size();
}

void FrameReader::fillPiece(size_t size) {
  pieceRest_ = pieceRest_.subspan(size);
  if (pieceRest_.empty()) sink_.pieceReceived(piece_, pieceSize_);
}

}  // namespace inuk
