#include "ofi/library.h"

#include <dlfcn.h>
#include <netdb.h>

#include "base/signals.h"

namespace inuk::ofi {
namespace {

constexpr uint32_t kOldestVersion = abi::version(1, 9);
// libfabric behaves as the version that it is asked for, and ofi/abi.h was written against this
// one.
constexpr uint32_t kNewestVersion = abi::version(1, 17);

abi::Exports loadLibrary() {
  const char* named = std::getenv("INUK_LIBFABRIC");
  // Some builds bring a library that takes over SIGINT, SIGTERM and SIGSEGV as it loads.
  SignalHandlersKept handlers;
  SignalsBlocked inherited;
  std::string file = named && *named ? named : "libfabric.so.1";
  void* handle = dlopen(file.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (!handle) {
    throw Error("ERR_FABRIC",
                std::string("libfabric did not load (") + dlerror() +
                    "). Install it (libfabric1 on Debian), or name the file in INUK_LIBFABRIC.");
  }
  abi::Exports exports;
  auto find = [&]<class Function>(Function& function, const char* name) {
    function = reinterpret_cast<Function>(dlsym(handle, name));
    if (!function)
      throw Error("ERR_FABRIC",
                  file + " is not libfabric, since it has no " + name + ". Check INUK_LIBFABRIC.");
  };
  find(exports.version, "fi_version");
  find(exports.getinfo, "fi_getinfo");
  find(exports.dupinfo, "fi_dupinfo");
  find(exports.freeinfo, "fi_freeinfo");
  find(exports.fabric, "fi_fabric");
  find(exports.strerror, "fi_strerror");
  if (exports.version() < kOldestVersion)
    throw Error("ERR_FABRIC", "this libfabric is too old. It must be 1.9 or later.");
  return exports;
}

/** The list of devices that have these capabilities. `provider` may be empty. */
InfoPtr query(const std::string& provider, uint64_t caps, uint64_t operationFlags) {
  InfoPtr hints(library().dupinfo(nullptr));
  if (!hints) throw std::bad_alloc();
  hints->caps = caps;
  // These are the modes that a provider may demand of us. No operation here carries CQ data, so
  // kRxCqData costs nothing.
  hints->mode = abi::kContext | abi::kContext2 | abi::kRxCqData;
  hints->domain_attr->mr_mode =
      abi::kMrLocal | abi::kMrVirtAddr | abi::kMrAllocated | abi::kMrProvKey | abi::kMrEndpoint;
  hints->ep_attr->type = abi::kEpRdm;
  hints->domain_attr->threading = abi::kThreadDomain;
  // A message that finds no receive posted must wait or be sent again, and not be dropped.
  hints->domain_attr->resource_mgmt = abi::kResourceManagement;
  hints->tx_attr->op_flags = operationFlags;
  if (!provider.empty()) hints->fabric_attr->prov_name = strdup(provider.c_str());

  SignalHandlersKept handlers;
  SignalsBlocked inherited;
  abi::Info* found = nullptr;
  int status = library().getinfo(std::min(library().version(), kNewestVersion), nullptr, nullptr, 0,
                                 hints.get(), &found);
  return InfoPtr(status == 0 ? found : nullptr);
}

Settings settingsOf(const abi::Info& info) {
  auto text = [](const char* given) { return std::string(given ? given : ""); };
  char address[NI_MAXHOST] = "";
  if (info.src_addr && info.addr_format >= abi::kSockaddr &&
      info.addr_format <= abi::kSockaddrIn6) {
    getnameinfo(static_cast<sockaddr*>(info.src_addr), static_cast<socklen_t>(info.src_addrlen),
                address, sizeof address, nullptr, 0, NI_NUMERICHOST);
  }
  return {{"provider", text(info.fabric_attr->prov_name)},
          {"domain", text(info.domain_attr->name)},
          {"address", address}};
}

/**
 * Rules out EFA's direct interface, which sends one packet at most, though its max_msg_size says
 * more.
 */
bool isUsable(const abi::Info& info) {
  return !info.fabric_attr->name || std::string_view(info.fabric_attr->name) != "efa-direct";
}

/**
 * Whether the target's processor performs the provider's atomics. Those of a network card are
 * atomic only with each other, and ranks on the target's host use the processor's. The provider
 * `shm` would qualify, but in libfabric 1.17 it corrupts the operands of concurrent atomics.
 */
bool hasProcessorAtomics(std::string_view provider) { return provider.ends_with(";ofi_rxm"); }

/**
 * Whether the provider really honours FI_DELIVERY_COMPLETE. ofi_rxm offers it over verbs, whose
 * cards only tell that the bytes have arrived.
 */
bool keepsDeliveryComplete(std::string_view provider) { return !provider.starts_with("verbs"); }

}  // namespace

const abi::Exports& library() {
  static const abi::Exports exports = loadLibrary();
  return exports;
}

std::string errorText(ssize_t status) {
  return library().strerror(static_cast<int>(status < 0 ? -status : status));
}

std::vector<Settings> listDevices() {
  std::vector<Settings> devices;
  InfoPtr all = query("", abi::kMsg, 0);
  for (const abi::Info* info = all.get(); info; info = info->next) {
    Settings device = settingsOf(*info);
    if (isUsable(*info) && std::ranges::find(devices, device) == devices.end())
      devices.push_back(std::move(device));
  }
  return devices;
}

DeviceInfo describeDevice(const Settings& device) {
  struct Wish {
    uint64_t caps, flags;
  };
  constexpr Wish kWishes[] = {{abi::kRma | abi::kAtomic, abi::kDeliveryComplete},
                              {abi::kRma, abi::kDeliveryComplete},
                              {abi::kRma, 0},
                              {0, 0}};
  std::string provider = device.contains("provider") ? device.at("provider") : "";
  for (auto [caps, flags] : kWishes) {
    if ((caps & abi::kAtomic) && !hasProcessorAtomics(provider)) continue;
    InfoPtr all = query(provider, abi::kMsg | caps, flags);
    for (const abi::Info* info = all.get(); info; info = info->next) {
      if (!isUsable(*info) || !std::ranges::includes(device, settingsOf(*info))) continue;
      InfoPtr chosen(library().dupinfo(info));
      if (!chosen) throw std::bad_alloc();
      // If this flag were the default, every send would wait for an answer. Each write asks for it
      // instead.
      chosen->tx_attr->op_flags &= ~abi::kDeliveryComplete;
      return {std::move(chosen), caps != 0, flags != 0 && keepsDeliveryComplete(provider),
              (caps & abi::kAtomic) != 0};
    }
  }
  throw Error("ERR_FABRIC", "libfabric has no such device of the provider \"" + provider + "\".");
}

}  // namespace inuk::ofi
