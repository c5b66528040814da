// @ts-check
// Finds the device that a name in an address means.
/** @import {Device} from './types.js' */
import { asApiError, call, devicePath } from './api.js';
import { plant } from './plant.js';
import { presentSuccessor } from './trend/point.js';

/**
 * An ID means that device. A tag means the measuring point, so it leads on from a device that has been replaced or renamed.
 * @param {string} name @param {AbortSignal} signal @returns {Promise<Device>}
 */
export async function findDevice(name, signal) {
  try {
    /** @type {Device} */
    const found = await call(devicePath(name), { signal });
    const isByTag = found.id !== name.toLowerCase();
    return (isByTag && found.successor && presentSuccessor(found)) || found;
  } catch (thrown) {
    const renamed = asApiError(thrown).status === 404 && lastWithTag(name);
    if (!renamed) throw thrown;
    return renamed;
  }
}

/** @param {string} name @returns {Device | undefined} the device in service that has given this tag up last */
function lastWithTag(name) {
  const holders = [...plant.devices.values()].flatMap((device) =>
    device.formerTags.filter(({ tag }) => tag.toLowerCase() === name.toLowerCase()).map(({ endTime }) => ({ device, end: Date.parse(endTime) })));
  return holders.sort((a, b) => b.end - a.end).at(0)?.device;
}
