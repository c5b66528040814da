// @ts-check
// The line above a chart that names a series, and says what it read at the cursor or over the period.
/** @import {Content} from '../types.js' */
/** @import {Frame} from './chart.js' */
/** @import {Trace} from './history.js' */
/** @import {Span} from './period.js' */
/** @import {Point} from './series.js' */
/** @import {Zone} from './zones.js' */
import { h } from '../dom.js';
import { clock, dateTime, enumWord, measurement, plural, sentence, setting } from '../format.js';
import { exactTime, lengthText, midnight } from './period.js';
import { pointsAt, pointsWithin } from './series.js';
import { qualityZone, shadedWithin, zoneWords } from './zones.js';

/** In pixels. A finger cannot hit a zone that is narrower than this. */
const NEAR = 8;

/** @param {number} number of a series @returns {HTMLElement} */
export function seriesBadge(number) {
  return h('span', { class: `badge series-${number}` }, number);
}

/** @param {Trace} trace @param {string} unit of its chart @param {Frame} frame @returns {HTMLElement} */
export function readout(trace, unit, frame) {
  return h('div', { class: 'readout' }, h('span', { class: 'name' }, seriesBadge(trace.number), trace.name),
    trace.error ? h('span', { class: 'failed' }, sentence(trace.error)) : h('span', { class: 'finding' }, finding(trace, unit, frame)));
}

/** @param {Trace} trace @param {string} unit @param {Frame} frame @returns {Content} */
function finding(trace, unit, { cursor, span, width }) {
  const { points, zones, device } = trace;
  const inPeriod = pointsWithin(points, span);
  const lastReply = Date.parse(device?.lastSeenTime ?? '');
  const isSilent = !device?.online && lastReply < span.start;
  if (inPeriod.length === 0) return h('span', { class: 'muted' }, 'No samples in this period', isSilent && `. The device last answered at ${dateTime(lastReply)}`);
  if (cursor === undefined) return extremes(inPeriod, unit);
  const found = pointsAt(trace, cursor);
  const own = found.filter((point) => point.unit === unit || point.mean === undefined);
  const reach = NEAR * (span.end - span.start) / width;
  if (own.length > 0) return own.flatMap((point) => describe(point, zonesBeside(zones, point, reach), span));
  if (found.length > 0) return h('span', { class: 'muted' }, `In another unit at ${dateTime(cursor)}`);
  const [gap] = shadedWithin(zones, cursor - 1, cursor);
  return h('span', {}, gap ? zoneText(gap, span) : `No sample at ${dateTime(cursor)}`);
}

/** @param {Zone[]} zones @param {Point} point @param {number} reach @returns {Zone[]} those that reach into the point, or else those near it */
function zonesBeside(zones, { at, length }, reach) {
  const own = shadedWithin(zones, at, at + Math.max(1, length));
  return own.length > 0 ? own : shadedWithin(zones, at - reach, at + length + reach);
}

/** Names only the ends that lie in the period, since those beyond it may not be known. @param {Zone} zone @param {Span} span @param {number} [near] a time whose date goes without saying @returns {string} */
function zoneText(zone, { start, end }, near) {
  /** @type {(time: number, other?: number) => string} */
  const written = (time, other) => other && midnight(time) === midnight(other) ? clock(time) : dateTime(time);
  const words = sentence(zoneWords(zone));
  if (zone.from < start) return zone.to >= end ? `${words} throughout` : `${words} until ${written(zone.to, near)}`;
  return zone.to >= end ? `${words} since ${written(zone.from, near)}` : `${words} from ${written(zone.from, near)} to ${written(zone.to, zone.from)}`;
}

/** @param {Point[]} points @param {string} unit @returns {HTMLElement} */
function extremes(points, unit) {
  const valued = points.filter((point) => point.unit === unit && point.mean !== undefined);
  if (valued.length === 0) return h('span', { class: 'muted' }, 'Only bad samples in this period');
  const min = Math.min(...valued.map((point) => Number(point.min)));
  const max = Math.max(...valued.map((point) => Number(point.max)));
  return h('span', { class: 'muted' }, `${measurement(min)} to ${measurement(max)} ${unit}`);
}

/** @param {Point} point @param {Zone[]} zones in or near it @param {Span} span @returns {(HTMLElement | false)[]} */
function describe(point, zones, span) {
  const { at, length, mean, min, max, unit, count, badCount, uncertainCount, quality, deviceId } = point;
  const flaw = qualityZone(point);
  const isSample = length === 0;
  const value = isSample ? setting(mean, unit) : `${measurement(mean)} ${unit}`;
  return [
    h('b', {}, mean === undefined ? 'No value' : value),
    h('span', { class: `chip ${enumWord(quality, 'QUALITY_')}` }, flaw ? zoneWords(flaw) : 'good'),
    h('span', {}, isSample ? exactTime(at) : dateTime(at)),
    zones.length > 0 && h('span', {}, zoneText(zones[0], span, at), zones.length > 1 && `, and ${zones.length - 1} more`),
    !isSample && h('span', { class: 'muted' }, min !== max && `${measurement(min)} to ${measurement(max)}, `,
      `${plural(count, 'sample')} in ${lengthText(length)}`, badCount > 0 && `, ${badCount} bad`, uncertainCount > 0 && `, ${uncertainCount} uncertain`),
    !!deviceId && h('span', { class: 'muted' }, 'from device ', h('code', {}, deviceId)),
  ];
}
