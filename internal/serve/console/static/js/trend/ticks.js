// @ts-check
// Where an axis has its ticks, and what they say.
import { dateTime } from '../format.js';
import { DAY, HOUR, MINUTE, SECOND, midnight, utcOffset } from './period.js';

/** @typedef {{at: number, text: string, context: string}} TimeTick with the date, year or zone as its context, where that is new */

/** Round values that enclose a range. @param {number} min @param {number} max @param {number} parts about how many @returns {{ticks: number[], decimals: number}} */
export function valueTicks(min, max, parts) {
  const margin = (max - min) * 0.05 || Math.abs(max) * 0.01 || 1;
  // Ticks that are finer than a device's floats would only draw the rounding.
  const rough = Math.max((max - min + 2 * margin) / parts, Math.abs(max) * 1e-7);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor((min - margin) / step);
  const length = Math.max(2, Math.ceil((max + margin) / step) - first + 1);
  return { ticks: Array.from({ length }, (_, i) => (first + i) * step), decimals: Math.min(20, Math.max(0, -Math.floor(Math.log10(step)))) };
}

const CLOCK_STEPS = [
  ...[1, 2, 5, 10, 15, 30].map((n) => n * SECOND), ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE), ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
];

/** Which midnights get a tick, by about how many days lie between two, and which part of the date names them. */
const CALENDAR_STEPS = [
  { days: 1, from: 5, to: 10, has: () => true },
  { days: 2, from: 5, to: 10, has: (/** @type {Date} */ date) => date.getDate() % 2 === 1 && date.getDate() < 31 },
  { days: 7, from: 5, to: 10, has: (/** @type {Date} */ date) => date.getDay() === 1 },
  { days: 15, from: 5, to: 10, has: (/** @type {Date} */ date) => [1, 15].includes(date.getDate()) },
  ...[1, 2, 3, 6, 12, 24, 60].map((months) => ({
    days: 30 * months, from: 0, to: months < 12 ? 7 : 4,
    has: (/** @type {Date} */ date) => date.getDate() === 1 && (12 * date.getFullYear() + date.getMonth()) % months === 0,
  })),
];

/** Round local times. @param {{start: number, end: number}} span @param {number} most @returns {TimeTick[]} */
export function timeTicks({ start, end }, most) {
  const step = CLOCK_STEPS.find((length) => (end - start) / length <= most);
  const ticks = step ? clockTicks(start, end, step) : calendarTicks(start, end, most);
  return ticks.map((tick, i) => tick.context === ticks[i - 1]?.context ? { ...tick, context: '' } : tick);
}

/** @param {number} start @param {number} end @param {number} step @returns {TimeTick[]} */
function clockTicks(start, end, step) {
  // Every zone is a whole number of quarter hours from UTC, so these strides meet each round local time, whatever the clocks do.
  const stride = step >= 15 * MINUTE ? 15 * MINUTE : Math.min(step, MINUTE);
  const ticks = [];
  for (let at = Math.ceil(start / stride) * stride; at <= end; at += stride) {
    const onClock = at - new Date(at).getTimezoneOffset() * MINUTE;
    if (onClock % step === 0) ticks.push(at);
  }
  return ticks.map((at, i, all) => {
    const haveClocksChanged = i > 0 && utcOffset(at) !== utcOffset(all[i - 1]);
    const date = dateTime(at).slice(0, 10);
    return { at, text: dateTime(at).slice(11, step < MINUTE ? 19 : 16), context: haveClocksChanged ? utcOffset(at) : date };
  });
}

/** @param {number} start @param {number} end @param {number} most @returns {TimeTick[]} */
function calendarTicks(start, end, most) {
  const { has, from, to } = CALENDAR_STEPS.find(({ days }) => (end - start) / (days * DAY) <= most) ?? CALENDAR_STEPS[CALENDAR_STEPS.length - 1];
  const ticks = [];
  for (let at = midnight(start); at <= end; at = midnight(at, 1)) {
    if (at >= start && has(new Date(at))) ticks.push({ at, text: dateTime(at).slice(from, to), context: from > 0 ? dateTime(at).slice(0, 4) : '' });
  }
  return ticks;
}
