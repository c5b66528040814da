// @ts-check
// When a device's present problems began.
/** @import {Device} from '../types.js' */
import { h } from '../dom.js';
import { dateTime } from '../format.js';
import { HEALTHS, isAbnormal, signal } from '../health.js';
import { button } from '../widgets.js';
import { ownerName } from './history.js';

/** @typedef {{health: typeof HEALTHS[number], since: number}} Onset */

/** One for each kind of problem, from its oldest diagnostic, and the most severe first. @param {Device | undefined} device @returns {Onset[]} */
export function onsetsOf(device) {
  return HEALTHS.filter(({ name }) => isAbnormal(name)).flatMap((health) => {
    const dated = (device?.diagnostics ?? []).filter(({ category, since }) => category === health.name && since);
    const since = Math.min(...dated.map((diagnostic) => Date.parse(diagnostic.since ?? '')));
    return dated.length > 0 ? { health, since } : [];
  });
}

/** @param {Device} device @param {(since: number) => void} reveal @returns {HTMLElement[]} */
export function onsetLines(device, reveal) {
  return onsetsOf(device).map(({ health, since }) => h('p', {},
    signal(health.name, `${ownerName(device, device.id)}: ${health.text} since ${dateTime(since)}`),
    onsetButton(since, reveal)));
}

/** @param {number} since @param {(since: number) => void} reveal @returns {HTMLElement} */
export function onsetButton(since, reveal) {
  return button('Show when it began', () => reveal(since), { class: 'link onset-button' });
}
