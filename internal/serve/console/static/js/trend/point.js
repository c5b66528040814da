// @ts-check
// Names a measuring point in an address, and follows it from one device to the next.
/** @import {Device} from '../types.js' */
/** @import {Series} from './history.js' */
import { deviceName } from '../format.js';
import { plant } from '../plant.js';

/** @param {string} name @returns {Device | undefined} the device in service that has this ID, or that alone has this tag */
export function deviceInService(name) {
  const wanted = name.toLowerCase();
  const withId = plant.devices.get(wanted);
  if (withId) return withId;
  const tagged = [...plant.devices.values()].filter(({ tag, longTag }) => tag.toLowerCase() === wanted || longTag.toLowerCase() === wanted);
  return tagged.length === 1 ? tagged[0] : undefined;
}

/** A tag passes to a replacement, and an ID does not. @param {string} name of a device @returns {string} the tag in place of an ID, if it means that device alone */
export function lastingName(name) {
  const device = plant.devices.get(name);
  return device && deviceInService(deviceName(device)) === device ? deviceName(device) : name;
}

/** @param {{id: string}} replaced @returns {Device | undefined} the device that serves its measuring point now, after any number of replacements */
export function presentSuccessor({ id }) {
  return [...plant.devices.values()].find((other) => other.id !== id && other.tenures.some(({ deviceId }) => deviceId === id));
}

/** @param {Device} replaced @returns {string} of the present successor, or of the next if the caller sees none in service */
export function successorId(replaced) {
  return presentSuccessor(replaced)?.id ?? replaced.successor;
}

/** A successor of another model may have another name for the variable, which its slot then finds. @param {Device} replaced @param {string} variable @returns {Series} */
export function successorSeries(replaced, variable) {
  const successor = presentSuccessor(replaced);
  if (!successor) return { device: replaced.successor, variable };
  const slot = replaced.variables.find(({ name }) => name === variable)?.slot;
  const hasVariable = successor.variables.some(({ name }) => name === variable);
  return { device: successor.id, variable: hasVariable || !slot ? variable : slot };
}
