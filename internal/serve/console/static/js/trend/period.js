// @ts-check
// The period of a trend: its presets, its place in the address, and the moves from one period to the next.
import { dateTime } from '../format.js';

/** @typedef {{range: string} | {start: number, end: number}} Period the name of a preset, or fixed times in milliseconds */
/** @typedef {{start: number, end: number, step: number}} Span in milliseconds. A step of 0 stands for single samples */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The periods that end at the present, shortest first. */
export const LIVE_RANGES = new Map([
  ['5 min', 5 * MINUTE], ['1 h', HOUR], ['8 h', 8 * HOUR], ['24 h', DAY], ['2 d', 2 * DAY], ['7 d', 7 * DAY], ['30 d', 30 * DAY], ['90 d', 90 * DAY], ['1 y', 365 * DAY],
]);
export const DAY_RANGES = ['today', 'yesterday'];

const SHORTEST = 2 * SECOND;
const LONGEST = 3660 * DAY;
const EARLIEST = Date.UTC(2000, 0, 1);
/** Up to this length, a period is drawn sample by sample. */
const LONGEST_OF_SAMPLES = 2 * MINUTE;
const MOST_STEPS = 400;
/** From five minutes on, each is a whole number of the gateway's summaries, which is quickest. */
const STEPS = [
  ...[1, 2, 5, 12, 30].map((n) => n * SECOND), ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR), ...[1, 2, 5, 10].map((n) => n * DAY),
];

/** @param {number} length of a period @param {number} [most] steps @returns {number} */
export function stepFor(length, most = MOST_STEPS) {
  return STEPS.find((step) => length / step <= most) ?? STEPS[STEPS.length - 1];
}

/** Local midnight. @param {number} time @param {number} [daysLater] @returns {number} */
export function midnight(time, daysLater = 0) {
  const date = new Date(time);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + daysLater).getTime();
}

/** @param {Period} period @returns {string} the preset's name, or "" */
export function rangeOf(period) {
  return 'range' in period ? period.range : '';
}

/** @param {Period} period @returns {boolean} whether it follows the present */
export function isLive(period) {
  return 'range' in period && period.range !== 'yesterday';
}

/** @param {Period} period @param {number} now @returns {Span} */
export function spanOf(period, now) {
  if (!('range' in period)) return spanBetween(period.start, period.end);
  if (period.range === 'yesterday') return spanBetween(midnight(now, -1), midnight(now));
  const length = LIVE_RANGES.get(period.range);
  if (!length) return spanBetween(midnight(now), Math.max(now, midnight(now) + SHORTEST));
  // Steps keep their places, or the line would change its shape with each refresh.
  const step = stepFor(length);
  return { start: Math.ceil((now - length) / step) * step, end: now, step };
}

/** @param {number} start @param {number} end @returns {Span} */
function spanBetween(start, end) {
  return { start, end, step: end - start <= LONGEST_OF_SAMPLES ? 0 : stepFor(end - start) };
}

/** Why two times make no period, or "" if they do. @param {number} start @param {number} end @returns {string} */
export function flawOf(start, end) {
  if (Number.isNaN(start) || Number.isNaN(end)) return 'A period needs a date and a time at both ends.';
  if (end <= start) return 'The period must end after it begins.';
  if (start < EARLIEST) return 'A period cannot begin before the year 2000.';
  if (end - start < SHORTEST) return 'A period is at least 2 seconds long.';
  return end - start > LONGEST ? 'A period is at most ten years long.' : '';
}

/** @param {Period} period @returns {[string, string][]} its part of an address */
export function periodQuery(period) {
  if ('range' in period) return [['range', period.range]];
  /** @type {(time: number) => string} */
  const written = (time) => new Date(time).toISOString().replace('.000', '');
  return [['from', written(period.start)], ['to', written(period.end)]];
}

/** The period between two times, within the limits, and with its ends on round steps. @param {number} from @param {number} to @returns {Period} */
export function periodBetween(from, to) {
  const length = Math.min(LONGEST, Math.max(SHORTEST, Math.abs(to - from)));
  const step = stepFor(length);
  const start = Math.max(EARLIEST, Math.round((from + to - length) / 2 / step) * step);
  return { start, end: start + Math.round(length / step) * step };
}

/** The shortest live period that is as long as a span. @param {Span} span @returns {Period} */
export function liveLike({ start, end }) {
  return { range: [...LIVE_RANGES].find(([, length]) => length >= end - start)?.[0] ?? '1 y' };
}

/**
 * The period of the same length before or after. Whole days move by the calendar, since a day may have 23 or 25 hours.
 * @param {Period} period @param {Span} span @param {-1 | 1} direction @param {number} now @returns {Period}
 */
export function shifted(period, span, direction, now) {
  if (rangeOf(period) === 'today') return direction < 0 ? { range: 'yesterday' } : period;
  const length = LIVE_RANGES.get(rangeOf(period)) ?? span.end - span.start;
  const isWholeDays = span.start === midnight(span.start) && span.end === midnight(span.end);
  const days = direction * Math.round(length / DAY);
  const start = isWholeDays ? midnight(span.start, days) : span.start + direction * length;
  const end = isWholeDays ? midnight(span.end, days) : start + length;
  if (direction > 0 && end >= now) return isWholeDays && days === 1 ? { range: 'today' } : liveLike(span);
  return start < EARLIEST ? period : { start, end };
}

/**
 * Half or twice the period. A live preset goes to its neighbour and stays live, unless a time is to stay in view.
 * @param {Period} period @param {Span} span @param {0.5 | 2} factor @param {number} now @param {number} [around] @returns {Period}
 */
export function zoomed(period, span, factor, now, around) {
  const ranges = [...LIVE_RANGES.keys()];
  const place = ranges.indexOf(rangeOf(period));
  const neighbour = ranges[place + Math.sign(factor - 1)];
  if (place >= 0 && neighbour && (around === undefined || factor > 1)) return { range: neighbour };
  const length = factor * (span.end - span.start);
  const centre = around ?? (span.start + span.end) / 2;
  const end = Math.min(centre + length / 2, Math.max(now, span.end));
  return periodBetween(end - length, end);
}

/** @param {number} time @returns {string} the browser's offset then, such as "UTC+01:00" */
export function utcOffset(time) {
  const minutes = -new Date(time).getTimezoneOffset();
  return minutes === 0 ? 'UTC' : `UTC${minutes < 0 ? '−' : '+'}${new Date(Math.abs(minutes) * MINUTE).toISOString().slice(11, 16)}`;
}

/** @param {Span} span @returns {string} */
export function spanText({ start, end }) {
  const startOffset = utcOffset(start) === utcOffset(end) ? '' : ` ${utcOffset(start)}`;
  return `${dateTime(start)}${startOffset} to ${dateTime(end)} ${utcOffset(end)}`;
}

/** @param {number} time @returns {string} local, to the millisecond */
export function exactTime(time) {
  return dateTime(time) + new Date(time).toISOString().slice(19, 23);
}

/** @param {number} length of a step @returns {string} */
export function lengthText(length) {
  if (length >= DAY) return `${length / DAY} d`;
  if (length >= HOUR) return `${length / HOUR} h`;
  return length >= MINUTE ? `${length / MINUTE} min` : `${length / SECOND} s`;
}
