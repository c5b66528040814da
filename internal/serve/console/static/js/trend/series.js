// @ts-check
// The points of one series, and which of them a line may join.
/** @import {Bucket} from '../types.js' */
/** @import {Zone} from './zones.js' */
import { HOUR } from './period.js';

/** @typedef {{time: string, value?: number, unit: string, quality: string, deviceId: string}} Sample */
/**
 * A step, or a single sample, whose length is 0. `isEmpty` marks a sample that has no value.
 * @typedef {Bucket & {at: number, length: number, isEmpty?: boolean}} Point
 */

/** @param {{buckets: Bucket[], samples: Sample[]}} answer of the gateway @param {number} step that was asked for, or 0 for samples @returns {Point[]} oldest first */
export function pointsOf({ buckets, samples }, step) {
  if (!step) return samples.map(samplePoint);
  return buckets.map((bucket) => ({ ...bucket, at: Date.parse(bucket.time), length: bucket.summariesOnly ? Math.max(step, HOUR) : step }));
}

/** As in a bucket, a bad value is not drawn. @param {Sample} sample @returns {Point} */
function samplePoint({ time, value, unit, quality, deviceId }) {
  const isBad = quality === 'QUALITY_BAD';
  const drawn = isBad ? undefined : value;
  return {
    time, at: Date.parse(time), length: 0, min: drawn, mean: drawn, max: drawn, unit, deviceId, isEmpty: value === undefined,
    quality, count: 1, badCount: Number(isBad), uncertainCount: Number(quality === 'QUALITY_UNCERTAIN'),
  };
}

/** Where a point is drawn: halfway through as much of its step as the period has. @param {Point} point @param {number} end of the period @returns {number} */
export function middleOf({ at, length }, end) {
  return at + Math.max(0, Math.min(length, end - at)) / 2;
}

/** @param {Point[]} points @param {{start: number, end: number}} span @returns {Point[]} */
export function pointsWithin(points, { start, end }) {
  return points.filter(({ at }) => at >= start && at < end);
}

/**
 * What a series read at a time: nothing in a gap, and two points where a step has two units or devices.
 * @param {{points: Point[], zones: Zone[]}} trace @param {number} time @returns {Point[]}
 */
export function pointsAt({ points, zones }, time) {
  const latest = points.findLast(({ at }) => at <= time);
  if (!latest) return [];
  const isBeyondStep = time > latest.at + latest.length;
  const isInGap = zones.some(({ kind, from, to }) => (kind === 'gap' || kind === 'unknown') && from < time && time <= to);
  return isBeyondStep && isInGap ? [] : points.filter(({ at }) => at === latest.at);
}

/**
 * The stretches of one unit that a line may join. A gap, a bad sample, another unit or another device ends one.
 * @param {{points: Point[], zones: Zone[]}} trace @param {string} unit @returns {Point[][]}
 */
export function runsOf({ points, zones }, unit) {
  // A zone may begin and end inside steps, and breaks the line once, at its middle. Where in a partly bad step the bad samples are is not known.
  const breaks = zones.filter(({ kind }) => kind !== 'uncertain').map((zone) => zone.isPartly ? zone : { from: (zone.from + zone.to) / 2, to: (zone.from + zone.to) / 2 });
  return [...Map.groupBy(points, (point) => point.deviceId).values()].flatMap((own) => runsOfDevice(own, breaks, unit));
}

/** @param {Point[]} points of one device @param {{from: number, to: number}[]} breaks @param {string} unit @returns {Point[][]} */
function runsOfDevice(points, breaks, unit) {
  /** @type {Point[][]} */
  const runs = [];
  points.forEach((point, i) => {
    if (point.unit !== unit || point.mean === undefined) return;
    const last = points[i - 1];
    const follows = last?.unit === unit && last.mean !== undefined;
    const joins = follows && !breaks.some(({ from, to }) => from <= middleOf(point, Infinity) && to > middleOf(last, Infinity));
    if (joins) runs[runs.length - 1].push(point);
    else runs.push([point]);
  });
  return runs;
}
