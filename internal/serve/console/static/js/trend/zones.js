// @ts-check
// Works out when a series had no data, or bad or uncertain data. It claims only what its points and the gateway's events show.
/** @import {Point} from './series.js' */
import { SECOND } from './period.js';

/**
 * A zone is `isPartly` of its kind if it is made of steps that have better samples too.
 * An `unknown` zone lies between samples that are too few to tell whether one is missing. It is not shaded, and no line crosses it.
 * @typedef {{kind: 'gap' | 'bad' | 'uncertain' | 'unknown', isPartly: boolean, from: number, to: number}} Zone
 */
/** @typedef {{at: number, isStop: boolean}} Restart a stop or a start of the gateway */
/**
 * What is known apart from the points. `isFirstEver` says that nothing was recorded before the first point, and `until` is the time up to which none follows the last.
 * @typedef {{isFirstEver: boolean, until: number, restarts: Restart[]}} Surroundings
 */

/** How many intervals on either side tell how often a variable was read about then. */
export const NEIGHBOURS = 4;
/** Other work on the wire can delay a reading by this much. */
export const LONGEST_DELAY = 30 * SECOND;
/** A reading is missing after this many usual intervals. */
const OVERDUE = 3;
const FEWEST_INTERVALS = 3;
const WORDS = { gap: 'no data', bad: 'bad', uncertain: 'uncertain', unknown: '' };

/** @param {Zone} zone @returns {string} such as "partly bad" */
export function zoneWords({ kind, isPartly }) {
  return isPartly ? `partly ${WORDS[kind]}` : WORDS[kind];
}

/** @param {Zone[]} zones @param {number} start @param {number} end @returns {Zone[]} those that reach into this time and are shaded */
export function shadedWithin(zones, start, end) {
  return zones.filter(({ kind, from, to }) => kind !== 'unknown' && to > start && from < end);
}

/** @param {Point} point @returns {Zone | undefined} the point's own time, unless all its samples are good */
export function qualityZone({ at, length, count, badCount, uncertainCount }) {
  const affected = badCount || uncertainCount;
  return affected ? { kind: badCount ? 'bad' : 'uncertain', isPartly: affected < count, from: at, to: at + length } : undefined;
}

/**
 * @param {Point[]} all oldest first. Samples and steps of any length may be mixed @param {Surroundings} surroundings
 * @returns {{zones: Zone[], unclear: Point[]}} with the steps in which a zone may begin or end, so that a closer look at them would make the zones more exact
 */
export function survey(all, surroundings) {
  const points = joinSameSteps(all);
  const intervals = points.slice(1).map((next, i) => (next.at - points[i].at) / points[i].count);
  /** @type {Zone[]} */
  const zones = [];
  /** @type {Point[]} */
  const unclear = [];
  if (surroundings.isFirstEver && points.length > 0) zones.push({ kind: 'gap', isPartly: false, from: -Infinity, to: points[0].at });
  points.forEach((point, i) => {
    const end = points[i + 1]?.at ?? surroundings.until;
    const gap = gapAfter(points, i, end, usualInterval(intervals, i), surroundings.restarts);
    const quality = qualityZone(point);
    // A quality holds until the next sample.
    if (quality && !quality.isPartly) quality.to = gap?.from ?? end;
    const followsGap = zones.at(-1)?.kind === 'gap' && zones.at(-1)?.to === point.at;
    const differs = [points[i - 1], points[i + 1]].some((other) => other && other.quality !== point.quality);
    const hasRestart = surroundings.restarts.some(({ at }) => at >= point.at && at < point.at + point.length);
    const hasEdge = followsGap || gap?.kind === 'gap' || quality?.isPartly || differs || hasRestart;
    if (hasEdge && point.length > 0 && !point.summariesOnly) unclear.push(point);
    extend(zones, quality);
    extend(zones, gap);
  });
  return { zones, unclear };
}

/** A step has a bucket for each unit and device. @param {Point[]} points @returns {Point[]} with the counts of those added up */
function joinSameSteps(points) {
  return [...Map.groupBy(points, ({ at }) => at).values()].map((same) => same.reduce((a, b) => ({
    ...b, count: a.count + b.count, badCount: a.badCount + b.badCount, uncertainCount: a.uncertainCount + b.uncertainCount,
  })));
}

/** Adds a zone, or lengthens the last one if the new one continues it. @param {Zone[]} zones @param {Zone | undefined} zone */
function extend(zones, zone) {
  if (!zone || zone.to <= zone.from) return;
  const last = zones.at(-1);
  const continues = last?.kind === zone.kind && last.isPartly === zone.isPartly && last.to >= zone.from;
  if (continues) last.to = zone.to;
  else zones.push(zone);
}

/**
 * The rate of reading can change, so the intervals before and after a point are each asked, and the slower side counts.
 * @param {number[]} intervals between samples, from each point to the next @param {number} i @returns {number} Infinity if there are too few to tell
 */
function usualInterval(intervals, i) {
  const before = intervals.slice(Math.max(0, i - NEIGHBOURS), i + 1);
  const after = intervals.slice(i, i + NEIGHBOURS + 1);
  const sides = intervals.length > NEIGHBOURS ? [before, after] : [intervals];
  const medians = sides.filter((side) => side.length >= FEWEST_INTERVALS).map(median);
  return medians.length > 0 ? Math.max(...medians) : Infinity;
}

/** @param {number[]} numbers @returns {number} */
function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[(numbers.length - 1) >> 1];
}

/**
 * Data are missing from when the device fell silent, the gateway stopped, or a reading that never came was due.
 * @param {Point[]} points @param {number} i @param {number} end when the next point begins @param {number} usual interval @param {Restart[]} restarts
 * @returns {Zone | undefined}
 */
function gapAfter(points, i, end, usual, restarts) {
  const { at, length, isEmpty } = points[i];
  // A device that falls silent gets one sample without a value. A row of them is from a device that answers, and has no number to give.
  const fellSilent = isEmpty && !points[i - 1]?.isEmpty && !points[i + 1]?.isEmpty;
  const pause = end - at - length;
  const between = restarts.filter((restart) => restart.at >= at + length && restart.at <= end);
  // A gateway that was killed has recorded no stop, so its start is the only sign.
  const isMissed = between.length > 0 || pause > Math.max(OVERDUE * usual, LONGEST_DELAY);
  const due = at + Math.max(length, usual);
  const stop = between.find(({ isStop }) => isStop)?.at ?? Infinity;
  const from = fellSilent ? at : Math.min(stop, isMissed ? due : Infinity);
  if (from < end) return { kind: 'gap', isPartly: false, from, to: end };
  const isUnknown = usual === Infinity && pause > LONGEST_DELAY;
  return isUnknown ? { kind: 'unknown', isPartly: false, from: at + length, to: end } : undefined;
}
