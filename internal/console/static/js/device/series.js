// @ts-check
// The arithmetic of a trend: which buckets may be joined, and where an axis has its ticks.
/** @import {Bucket} from '../types.js' */

/** @typedef {Bucket & {at: number}} Point `at` is when its step begins */
/** @typedef {{start: number, end: number, step: number}} Span in milliseconds */

/**
 * The longest distance between two buckets that is no gap. A step can be shorter than the time
 * between two readings, so an empty step alone does not mean that something is missing.
 * @param {Point[]} points @param {number} step @returns {number}
 */
export function reachOf(points, step) {
  const distances = points.slice(1).map((p, i) => p.at - points[i].at).filter(Boolean).sort((a, b) => a - b);
  const sparse = distances.length >= 3 && points.every((p) => p.count <= 3);
  return sparse ? 3 * distances[(distances.length - 1) >> 1] : step;
}

/**
 * The stretches of one unit that a line may join. A gap, a bad sample, another unit or another device ends one.
 * @param {Point[]} points @param {string} unit @param {number} reach @returns {Point[][]}
 */
export function runsOf(points, unit, reach) {
  return [...Map.groupBy(points, (point) => point.deviceId).values()].flatMap((own) => runsOfDevice(own, unit, reach));
}

/** @param {Point[]} points of one device @param {string} unit @param {number} reach @returns {Point[][]} */
function runsOfDevice(points, unit, reach) {
  /** @type {Point[][]} */
  const runs = [];
  points.forEach((point, i) => {
    if (point.unit !== unit || point.mean === undefined) return;
    const last = points[i - 1];
    const joins = last?.unit === unit && !last.badCount && !point.badCount && point.at - last.at <= reach;
    if (joins) runs[runs.length - 1].push(point);
    else runs.push([point]);
  });
  return runs;
}

/**
 * The times without samples, and those with bad or uncertain ones.
 * @param {Point[]} points @param {Span} span @param {number} reach
 * @returns {{kind: string, from: number, to: number}[]}
 */
export function zonesOf(points, { start, end, step }, reach) {
  const zones = points[0].at - start > reach ? [{ kind: 'gap', from: start, to: points[0].at }] : [];
  points.forEach((point, i) => {
    const next = points[i + 1]?.at ?? end;
    // The step that holds the present is still being filled.
    const gapFollows = next - point.at > (next === end ? reach + step : reach);
    const to = gapFollows ? point.at + step : Math.min(end, Math.max(next, point.at + step));
    const kind = point.badCount ? 'bad' : point.quality === 'QUALITY_UNCERTAIN' && 'uncertain';
    const last = zones.at(-1);
    if (last?.kind === kind && last.to >= point.at) last.to = to;
    else if (kind) zones.push({ kind, from: point.at, to });
    if (gapFollows) zones.push({ kind: 'gap', from: to, to: next });
  });
  return zones;
}

/** Round values that enclose a range. @param {number} min @param {number} max @returns {{ticks: number[], decimals: number}} */
export function valueTicks(min, max) {
  const margin = (max - min) * 0.05 || Math.abs(max) * 0.01 || 1;
  const rough = (max - min + 2 * margin) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor((min - margin) / step);
  const length = Math.ceil((max + margin) / step) - first + 1;
  return { ticks: Array.from({ length }, (_, i) => (first + i) * step), decimals: Math.min(20, Math.max(0, -Math.floor(Math.log10(step)))) };
}

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 7200, 14_400];

/** Round local times. @param {Span} span @param {number} most @returns {number[]} */
export function timeTicks({ start, end }, most) {
  const step = 60_000 * (TICK_MINUTES.find((minutes) => (end - start) / (minutes * 60_000) <= most) ?? 14_400);
  const offset = new Date(end).getTimezoneOffset() * 60_000;
  const ticks = [];
  for (let at = Math.ceil((start - offset) / step) * step + offset; at <= end; at += step) ticks.push(at);
  return ticks;
}
