// @ts-check
// The gateway's messages name parameters and fields as programs do. This puts labels and the console's controls in their place.
import { isKnownName, nameInWords } from './labels.js';

export const ALLOW_CURRENT = 'Allow the loop current to come on although the loop has other devices';
export const IF_UNTOUCHED = 'Write only if no other setting changes after the preview';

/** The parts of messages that name a field of the API, and what they mean to someone at the console. */
const FIELDS = new Map([
  ['set allowLoopCurrent', `tick “${ALLOW_CURRENT}”`],
  ['expectedChangeCounter: it is', `“${IF_UNTOUCHED}” is ticked, and the change counter is`],
  ['expectedChangeCounter:', `“${IF_UNTOUCHED}” is ticked, and`],
  ['includeIdentity:', 'the tags and the address are to be included, but'],
  [' with a new requestId', ''],
  [' in leftToDo', ''],
  ['fromDevice: ', ''],
  ['withPredecessors: ', ''],
  ['; name another with baseVersion or baseDevice', ''],
  ['endTime is before startTime', 'the period ends before it begins'],
  ['does not have the fault wrong_wire', 'is not on the wrong wire'],
]);

/** Small letters and digits, with at least one underscore or dot between them. */
const NAME = /(?<![\w./-])[a-z\d]+(?:[._][a-z\d]+)+(?![\w/-])/g;

/** A name that no profile has, such as a loop's or a host's, stays as it is. @param {string} message of the gateway @returns {string} */
export function inWords(message) {
  let text = message;
  for (const [field, words] of FIELDS) text = text.replaceAll(field, words);
  return text.replace(NAME, (name) => (/[a-z]/.test(name) && isKnownName(name) ? nameInWords(name) : name));
}
