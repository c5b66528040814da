// @ts-check
// When a device's present problems began.
/** @import {Device} from '../types.js' */
import { h } from '../dom.js';
import { dateTime, sentence } from '../format.js';
import { HEALTHS, isAbnormal, signal } from '../health.js';
import { button } from '../widgets.js';
import { ownerName } from './history.js';

/** @typedef {{health: typeof HEALTHS[number], since: number, causes: string}} Onset */

/** One for each kind of problem, from its oldest diagnostic, and the most severe first. @param {Device | undefined} device @returns {Onset[]} */
export function onsetsOf(device) {
  return HEALTHS.filter(({ name }) => isAbnormal(name)).flatMap((health) => {
    const dated = (device?.diagnostics ?? []).filter(({ category, since }) => category === health.name && since);
    const since = Math.min(...dated.map((diagnostic) => Date.parse(diagnostic.since ?? '')));
    return dated.length > 0 ? { health, since, causes: dated.map(({ text }) => sentence(text)).join('. ') } : [];
  });
}

/** @param {Device} device @param {(since: number) => void} reveal @returns {HTMLElement[]} */
export function onsetLines(device, reveal) {
  return onsetsOf(device).map(({ health, since, causes }) => h('p', { title: causes },
    signal(health.name, `${ownerName(device, device.id)}: ${health.text} since ${dateTime(since)}`),
    button('Show when it began', () => reveal(since), { class: 'link' })));
}
