// @ts-check
// The arithmetic of one series: which of its points may be joined, and where it has gaps.
/** @import {Bucket} from '../types.js' */
import { HOUR } from './period.js';

/**
 * A step, or a single sample, whose length is 0. `reach` is the longest distance to the next point that is no gap.
 * @typedef {Bucket & {summariesOnly?: boolean, at: number, length: number, reach: number}} Point
 */
/** @typedef {{kind: string, from: number, to: number}} Zone */

/** How many distances between points tell how often a variable was read about then. */
const NEIGHBOURS = 8;

/** @param {(Bucket & {summariesOnly?: boolean})[]} buckets @param {number} step @returns {Point[]} oldest first */
export function pointsOf(buckets, step) {
  const points = buckets.map((bucket) => {
    const length = bucket.summariesOnly ? Math.max(step, HOUR) : step;
    return { ...bucket, at: Date.parse(bucket.time), length, reach: length };
  });
  points.sort((a, b) => a.at - b.at);
  points.forEach((point, i) => {
    // The rate can change, so the stretch before and the stretch after are each asked.
    point.reach = Math.max(point.length, 3 * usualDistance(points, i + 1 - NEIGHBOURS), 3 * usualDistance(points, i));
  });
  return points;
}

/**
 * A step can be shorter than the time between two readings, so an empty step alone does not mean that something is missing.
 * @param {Point[]} points @param {number} from where the stretch begins
 * @returns {number} the usual distance in a stretch that has about one reading a step or less, or else 0
 */
function usualDistance(points, from) {
  const first = Math.max(0, Math.min(from, points.length - 1 - NEIGHBOURS));
  const stretch = points.slice(first, first + NEIGHBOURS + 1);
  const distances = stretch.slice(1).map((p, i) => p.at - stretch[i].at).filter(Boolean);
  const isSparse = distances.length >= 3 && median(stretch.map((p) => p.count)) <= 3;
  return isSparse ? median(distances) : 0;
}

/** @param {number[]} numbers @returns {number} */
function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[(numbers.length - 1) >> 1];
}

/** Where a point is drawn: halfway through as much of its step as the period has. @param {Point} point @param {number} end of the period @returns {number} */
export function middleOf({ at, length }, end) {
  return at + Math.max(0, Math.min(length, end - at)) / 2;
}

/** @param {Point[]} points @param {{start: number, end: number}} span @returns {Point[]} */
export function pointsWithin(points, { start, end }) {
  return points.filter(({ at }) => at >= start && at < end);
}

/** What a series read at a time: nothing in a gap, and two points where a step has two units or devices. @param {Point[]} points @param {number} time @returns {Point[]} */
export function pointsAt(points, time) {
  const index = points.findLastIndex(({ at }) => at <= time);
  if (index < 0) return [];
  const { at, length, reach } = points[index];
  const holdsUntil = points[index + 1]?.at ?? time;
  const isCovered = time <= at + length || holdsUntil - at <= reach;
  return isCovered ? points.filter((point) => point.at === at) : [];
}

/**
 * The stretches of one unit that a line may join. A gap, a bad sample, another unit or another device ends one.
 * @param {Point[]} points @param {string} unit @returns {Point[][]}
 */
export function runsOf(points, unit) {
  return [...Map.groupBy(points, (point) => point.deviceId).values()].flatMap((own) => runsOfDevice(own, unit));
}

/** @param {Point[]} points of one device @param {string} unit @returns {Point[][]} */
function runsOfDevice(points, unit) {
  /** @type {Point[][]} */
  const runs = [];
  points.forEach((point, i) => {
    if (point.unit !== unit || point.mean === undefined) return;
    const last = points[i - 1];
    const joins = last?.unit === unit && last.mean !== undefined && !last.badCount && !point.badCount && point.at - last.at <= last.reach;
    if (joins) runs[runs.length - 1].push(point);
    else runs.push([point]);
  });
  return runs;
}

/**
 * The times without samples, and those with bad or uncertain ones.
 * @param {Point[]} points @param {number} start @param {number} end of the period, or the present if that is earlier @returns {Zone[]}
 */
export function zonesOf(points, start, end) {
  if (points.length === 0) return [];
  const [first] = points;
  const beginsLate = first.at > start && first.at - start >= first.reach;
  const zones = beginsLate ? [{ kind: 'gap', from: start, to: first.at }] : [];
  points.forEach((point, i) => {
    const isLast = i === points.length - 1;
    const next = isLast ? end : points[i + 1].at;
    // The step that holds the present is still being filled.
    const gapFollows = next - point.at > (isLast ? point.reach + point.length : point.reach);
    const to = gapFollows ? point.at + point.length : Math.max(next, point.at + point.length);
    const kind = point.badCount ? 'bad' : point.quality === 'QUALITY_UNCERTAIN' && 'uncertain';
    const last = zones.at(-1);
    if (last?.kind === kind && last.to >= point.at) last.to = to;
    else if (kind) zones.push({ kind, from: point.at, to });
    if (gapFollows) zones.push({ kind: 'gap', from: to, to: next });
  });
  return zones.filter(({ from, to }) => to >= start && from < end);
}
