// @ts-check
// The line above a chart that names a series, and says what it read at the cursor or over the period.
/** @import {Content} from '../types.js' */
/** @import {Frame} from './chart.js' */
/** @import {Trace} from './history.js' */
/** @import {Point} from './series.js' */
import { h } from '../dom.js';
import { dateTime, enumWord, measurement, plural, sentence } from '../format.js';
import { exactTime, lengthText } from './period.js';
import { pointsAt, pointsWithin } from './series.js';

/** @param {number} number of a series @returns {HTMLElement} */
export function seriesBadge(number) {
  return h('span', { class: `badge series-${number}` }, number);
}

/** @param {Trace} trace @param {string} unit of its chart @param {Frame} frame @returns {HTMLElement} */
export function readout(trace, unit, frame) {
  return h('div', { class: 'readout' }, h('span', { class: 'name' }, seriesBadge(trace.number), trace.name), reading(trace, unit, frame));
}

/** @param {Trace} trace @param {string} unit @param {Frame} frame @returns {Content} */
function reading({ points, error, device }, unit, { cursor, span }) {
  if (error) return h('span', { class: 'failed' }, sentence(error));
  const inPeriod = pointsWithin(points, span);
  const lastReply = Date.parse(device?.lastSeenTime ?? '');
  const isSilent = !device?.online && lastReply < span.start;
  if (inPeriod.length === 0) return h('span', { class: 'muted' }, 'No samples in this period', isSilent && `. The device last answered at ${dateTime(lastReply)}`);
  if (cursor === undefined) return extremes(inPeriod, unit);
  const found = pointsAt(points, cursor);
  const own = found.filter((point) => point.unit === unit || point.mean === undefined);
  if (own.length > 0) return own.map(describe);
  return h('span', { class: 'muted' }, found.length > 0 ? 'In another unit' : 'No data', ` at ${dateTime(cursor)}`);
}

/** @param {Point[]} points @param {string} unit @returns {HTMLElement} */
function extremes(points, unit) {
  const valued = points.filter((point) => point.unit === unit && point.mean !== undefined);
  if (valued.length === 0) return h('span', { class: 'muted' }, 'Only bad samples in this period');
  const min = Math.min(...valued.map((point) => Number(point.min)));
  const max = Math.max(...valued.map((point) => Number(point.max)));
  return h('span', { class: 'muted' }, `${measurement(min)} to ${measurement(max)} ${unit}`);
}

/** @param {Point} point @returns {(HTMLElement | false)[]} */
function describe({ at, length, mean, min, max, unit, count, badCount, quality, deviceId }) {
  const word = enumWord(quality, 'QUALITY_');
  const isSample = length === 0;
  return [
    h('b', {}, mean === undefined ? 'No value' : `${isSample ? mean : measurement(mean)} ${unit}`),
    h('span', { class: `chip ${word}` }, word),
    h('span', {}, isSample ? exactTime(at) : dateTime(at)),
    !isSample && h('span', { class: 'muted' }, min !== max && `${measurement(min)} to ${measurement(max)}, `,
      `${plural(count, 'sample')} in ${lengthText(length)}`, badCount > 0 && `, ${badCount} bad`),
    !!deviceId && h('span', { class: 'muted' }, 'from device ', h('code', {}, deviceId)),
  ];
}
