// Pipes and terminals for the standard streams of ranks. Node itself can only make socket pairs.
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "binding/exports.h"

namespace inuk {
namespace {

constexpr double kNoInputYet = -1, kCannotPeek = -2;

int descriptorFrom(Napi::Value value) { return static_cast<int>(integerFrom(value, INT32_MAX)); }

Napi::Array pairOf(Napi::Env env, int first, int second) {
  Napi::Array pair = Napi::Array::New(env, 2);
  pair[0u] = first;
  pair[1u] = second;
  return pair;
}

Napi::Array openPipe(const Napi::CallbackInfo& info) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) throwSystem("create a pipe");
  return pairOf(info.Env(), ends[0], ends[1]);
}

Napi::Array openTerminal(const Napi::CallbackInfo& info) {
  int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
  char name[64];
  bool isOpen = master >= 0 && unlockpt(master) == 0 && ptsname_r(master, name, sizeof name) == 0;
  int slave = isOpen ? open(name, O_RDWR | O_NOCTTY | O_CLOEXEC) : -1;
  if (slave < 0) {
    Fd unused(master);
    throwSystem("open a terminal");
  }
  // Raw mode passes the bytes unchanged, since the user's own terminal will turn each newline into
  // CR LF.
  termios settings{};
  tcgetattr(slave, &settings);
  cfmakeraw(&settings);
  tcsetattr(slave, TCSANOW, &settings);
  return pairOf(info.Env(), master, slave);
}

void resizeTerminal(const Napi::CallbackInfo& info) {
  winsize size{};
  size.ws_col = static_cast<uint16_t>(integerFrom(info[1], UINT16_MAX));
  size.ws_row = static_cast<uint16_t>(integerFrom(info[2], UINT16_MAX));
  ioctl(descriptorFrom(info[0]), TIOCSWINSZ, &size);
}

Napi::Value terminalSize(const Napi::CallbackInfo& info) {
  winsize size{};
  if (ioctl(descriptorFrom(info[0]), TIOCGWINSZ, &size) != 0) return info.Env().Undefined();
  return pairOf(info.Env(), size.ws_col, size.ws_row);
}

double unreadBytes(const Napi::CallbackInfo& info) {
  int count = 0;
  ioctl(descriptorFrom(info[0]), FIONREAD, &count);
  return count;
}

ssize_t peekPipe(int source, Region into) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return -1;
  Fd reader(ends[0]), writer(ends[1]);
  ssize_t size = tee(source, writer.get(), into.size(), SPLICE_F_NONBLOCK);
  return size > 0 ? read(reader.get(), into.data(), into.size()) : size;
}

double peekInput(const Napi::CallbackInfo& info) {
  int source = descriptorFrom(info[0]);
  Region into = regionFrom(info[1]);
  struct stat status;
  if (fstat(source, &status) != 0) return kCannotPeek;
  ssize_t size = 0;
  if (S_ISREG(status.st_mode)) {
    size = pread(source, into.data(), into.size(), lseek(source, 0, SEEK_CUR));
  } else if (S_ISFIFO(status.st_mode)) {
    size = peekPipe(source, into);
  } else if (S_ISSOCK(status.st_mode)) {
    size = recv(source, into.data(), into.size(), MSG_PEEK | MSG_DONTWAIT);
  } else {
    return kCannotPeek;
  }
  if (size >= 0) return static_cast<double>(size);
  return errno == EAGAIN || errno == EINTR ? kNoInputYet : kCannotPeek;
}

}  // namespace

void exportStdio(Napi::Object exports) {
  define(exports, "openPipe", openPipe);
  define(exports, "openTerminal", openTerminal);
  define(exports, "resizeTerminal", resizeTerminal);
  define(exports, "terminalSize", terminalSize);
  define(exports, "unreadBytes", unreadBytes);
  define(exports, "peekInput", peekInput);
}

}  // namespace inuk
