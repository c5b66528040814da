// @ts-check
// The API's names as people write them. The gateway has the labels of all that its profiles name.

/** For the names that no profile has, such as the fields of a frame. */
const SPELLINGS = new Map(['pH', 'rH', 'mA', 'PV', 'SV', 'TV', 'QV', 'ORP', 'HART', 'ID'].map((word) => [word.toLowerCase(), word]));

export const labels = {
  version: '',
  /** By the part of a name between two dots. @type {Map<string, string>} */
  ofPart: new Map(),
  /** @type {Set<string>} */
  choiceFields: new Set(),
};

/** @param {string} version @param {{labels: Record<string, string>, choiceFields: string[]}} answer of the gateway */
export function useLabels(version, answer) {
  Object.assign(labels, { version, ofPart: new Map(Object.entries(answer.labels)), choiceFields: new Set(answer.choiceFields) });
}

/** "sensor1.ph_voltage" reads "sensor 1 pH voltage". @param {string} name @returns {string} */
export function nameInWords(name) {
  return name.split('.').map((part) => labels.ofPart.get(part) ?? guess(part)).join(' ');
}

/** @param {string} part @returns {string} */
function guess(part) {
  const words = part.replace(/([a-z])(\d)/g, '$1 $2').split(/[_ ]/);
  return words.map((word) => SPELLINGS.get(word) ?? (word.length === 1 ? word.toUpperCase() : word)).join(' ');
}

/** @param {string} name @returns {boolean} whether a profile has each of its parts */
export function isKnownName(name) {
  return name.split('.').every((part) => labels.ofPart.has(part));
}
