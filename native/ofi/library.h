// Loads libfabric, and finds the devices that suit the transport.
#pragma once

#include "engine/transport.h"
#include "ofi/abi.h"

namespace inuk::ofi {

/** Loads the library on first use. Throws ERR_FABRIC if it is missing or too old. */
const abi::Exports& library();

/** libfabric's text for what one of its calls has returned. */
std::string errorText(ssize_t status);

struct FreeInfo {
  void operator()(abi::Info* info) const { library().freeinfo(info); }
};
using InfoPtr = std::unique_ptr<abi::Info, FreeInfo>;

/**
 * Lists the devices with reliable-datagram endpoints that FI_PROVIDER and related variables allow,
 * best first. Each has a `provider`, a `domain` and an `address`, which is an IP address or empty.
 */
std::vector<Settings> listDevices();

/** Describes a device, with RMA and atomics enabled as far as it supports them. */
struct DeviceInfo {
  InfoPtr info;
  bool hasRma;
  /** Whether the completion of a write can mean that the target sees the data. */
  bool hasDeliveryComplete;
  bool hasAtomics;
};

/**
 * Looks up a device from `listDevices`, to which settings may have been added. Throws ERR_FABRIC if
 * there is no such device.
 */
DeviceInfo describeDevice(const Settings& device);

}  // namespace inuk::ofi
