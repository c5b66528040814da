// @ts-check
// Draws the series that share a unit.
/** @import {Content} from '../types.js' */
/** @import {Trace} from './history.js' */
/** @import {Span} from './period.js' */
/** @import {Point, Zone} from './series.js' */
/** @import {TimeTick} from './ticks.js' */
import { svg } from '../dom.js';
import { deviceName } from '../format.js';
import { onsetsOf } from './onsets.js';
import { middleOf, pointsAt, pointsWithin, runsOf, zonesOf } from './series.js';
import { valueTicks } from './ticks.js';

/**
 * What all charts of a trend have in common.
 * @typedef {{span: Span, now: number, width: number, timeTicks: TimeTick[], simulatedUntil: number, cursor?: number, selection?: [number, number]}} Frame
 */
/** @typedef {{unit: string, traces: Trace[]}} Group */
/** @typedef {{top: number, bottom: number, y: (value?: number) => number}} Scale */

export const MARGIN = { left: 70, right: 32 };
const LANE = 15;
/** A line whose points are further apart than this many pixels shows each of them. */
const DOT_SPACING = 7;
const BADGE_SPACING = 320;
const LABEL_ROWS = 4;
/** @type {Record<string, string>} */
const ZONE_WORDS = { gap: 'no data', bad: 'bad', uncertain: 'uncertain' };

/** One scale cannot serve two units. Series without a unit may measure anything, so they share none either. @param {Trace[]} traces @param {Span} span @returns {Group[]} */
export function groupsOf(traces, span) {
  /** @type {Group[]} */
  const groups = [];
  for (const trace of traces) {
    const within = pointsWithin(trace.points, span);
    // A period between two samples still has the line that joins them.
    const near = within.length > 0 ? within : trace.points;
    const units = new Set(near.filter((p) => p.mean !== undefined).map((p) => p.unit));
    for (const unit of units.size > 0 ? units : ['']) {
      const group = groups.find((other) => unit !== '' && other.unit === unit);
      if (group) group.traces.push(trace);
      else groups.push({ unit, traces: [trace] });
    }
  }
  return groups;
}

/** @param {Frame} frame @param {number} time @returns {number} which is beyond the chart for a time beyond the period */
function position({ span, width }, time) {
  return MARGIN.left + (width - MARGIN.left - MARGIN.right) * (time - span.start) / (span.end - span.start);
}

/** @param {Frame} frame @param {number} time @returns {number} */
export function xOf(frame, time) {
  return Math.min(frame.width - MARGIN.right, Math.max(MARGIN.left, position(frame, time)));
}

/** @param {Frame} frame @param {number} x @returns {number} */
export function timeAt({ span, width }, x) {
  const share = (x - MARGIN.left) / (width - MARGIN.left - MARGIN.right);
  return span.start + (span.end - span.start) * Math.min(1, Math.max(0, share));
}

/**
 * @param {Group} group @param {Frame} frame @param {number} plotHeight
 * @param {boolean} hasOwnTimes for a chart from which the time axis is too far to be read @returns {SVGElement}
 */
export function chart({ unit, traces }, frame, plotHeight, hasOwnTimes) {
  const { span, width } = frame;
  const isShared = traces.length > 1;
  const lanes = traces.map((trace) => ({ trace, zones: zonesOf(trace.points, span.start, Math.min(span.end, frame.now)) })).filter(({ zones }) => zones.length > 0);
  const top = 22 + (isShared ? lanes.length * LANE : 0);
  const bottom = top + plotHeight;
  const height = bottom + (hasOwnTimes ? 20 : 8);
  const lines = traces.map((trace) => ({ trace, runs: runsOf(trace.points, unit).map((run) => visiblePart(run, span)).filter((run) => run.length > 0) }));
  const extremes = lines.flatMap(({ runs }) => runs.flat()).flatMap((p) => [Number(p.min), Number(p.max)]);
  const { ticks, decimals } = extremes.length > 0 ? valueTicks(Math.min(...extremes), Math.max(...extremes), plotHeight / 32) : { ticks: [], decimals: 0 };
  /** @type {Scale} */
  const scale = { top, bottom, y: (value) => bottom - plotHeight * (Number(value) - ticks[0]) / (ticks[ticks.length - 1] - ticks[0]) };
  const area = { x: MARGIN.left, y: 0, width: width - MARGIN.left - MARGIN.right, height };

  return svg('svg', { viewBox: `0 0 ${width} ${height}`, 'aria-hidden': 'true' },
    svg('g', {}, lanes.map(({ trace, zones }, i) => isShared ? lane(trace, zones, frame, 18 + i * LANE) : zones.map((zone) => shading(zone, frame, scale)))),
    svg('g', {}, frame.timeTicks.map(({ at }) => upright('grid', xOf(frame, at), scale))),
    svg('g', { class: 'times' }, hasOwnTimes && frame.timeTicks.map(({ at, text }) => svg('text', { x: xOf(frame, at), y: bottom + 16, 'text-anchor': 'middle' }, text))),
    svg('g', {}, ticks.map((tick) => [
      svg('line', { class: 'grid', x1: MARGIN.left, x2: width - MARGIN.right, y1: scale.y(tick), y2: scale.y(tick) }),
      svg('text', { x: MARGIN.left - 8, y: scale.y(tick) + 4, 'text-anchor': 'end' }, tickText(tick, decimals)),
    ])),
    svg('text', { class: 'axis-unit', x: unit.length > 8 ? 4 : MARGIN.left - 8, y: 11, 'text-anchor': unit.length > 8 ? 'start' : 'end' }, unit),
    // An inner svg cuts off the lines that lead to samples beyond the period.
    svg('svg', { ...area, viewBox: `${area.x} 0 ${area.width} ${height}` },
      lines.map(({ trace, runs }) => svg('g', { class: `series-${trace.number}` }, runs.map((run) => line(run, frame, scale))))),
    svg('g', {}, isShared && lines.map(({ trace, runs }, i) => badges(trace, pointsWithin(runs.flat(), span), (i + 1) / (lines.length + 1), frame, scale))),
    svg('g', {}, turningPoints(traces, frame, scale)),
    svg('g', {}, frame.simulatedUntil > span.start && frame.simulatedUntil < span.end && upright('simulation-end', xOf(frame, frame.simulatedUntil), scale)),
    svg('g', {}, pointer({ unit, traces }, frame, scale)));
}

/** @param {number} tick @param {number} decimals @returns {string} */
function tickText(tick, decimals) {
  return Math.abs(tick) < 1e7 && decimals < 7 ? tick.toFixed(decimals) : Number(tick.toPrecision(8)).toExponential();
}

/** The points of a run within the period, and the next on either side. @param {Point[]} run @param {Span} span @returns {Point[]} */
function visiblePart(run, { start, end }) {
  return run.filter((point, i) => (run[i + 1] ?? point).at >= start && (run[i - 1] ?? point).at < end);
}

/** @param {string} kind @param {number} x @param {Scale} scale @returns {SVGElement} */
function upright(kind, x, { top, bottom }) {
  return svg('line', { class: kind, x1: x, x2: x, y1: top, y2: bottom });
}

/** @param {Point[]} run @param {Frame} frame @param {Scale} scale @returns {SVGElement[]} */
function line(run, frame, { y }) {
  /** @type {(point: Point) => number} */
  const x = (point) => position(frame, middleOf(point, frame.span.end));
  /** @type {(points: Point[], key: 'min' | 'max' | 'mean') => string} */
  const path = (points, key) => points.map((p) => `${x(p).toFixed(1)},${y(p[key]).toFixed(1)}`).join('L');
  const isSparse = x(run[run.length - 1]) - x(run[0]) >= DOT_SPACING * (run.length - 1);
  return [
    svg('path', { class: 'band', d: `M${path(run, 'max')}L${path(run.toReversed(), 'min')}z` }),
    ...run.length > 1 ? [svg('path', { class: 'mean', d: `M${path(run, 'mean')}` })] : [],
    ...isSparse ? run.map((point) => svg('circle', { class: 'dot', cx: x(point).toFixed(1), cy: y(point.mean).toFixed(1), r: 2.5 })) : [],
  ];
}

/** @param {Trace} trace @param {number} x @param {number} y @returns {SVGElement} */
function badge({ number }, x, y) {
  return svg('g', { class: `badge series-${number}` }, svg('circle', { cx: x, cy: y, r: 7.5 }), svg('text', { x, y: y + 4, 'text-anchor': 'middle' }, number));
}

/**
 * A line carries its number, so that none depends on colour.
 * @param {Trace} trace @param {Point[]} points @param {number} offset from 0 to 1, which keeps the numbers of two lines apart
 * @param {Frame} frame @param {Scale} scale @returns {SVGElement[]}
 */
function badges(trace, points, offset, frame, { y }) {
  if (points.length === 0) return [];
  const width = xOf(frame, points[points.length - 1].at) - xOf(frame, points[0].at);
  const count = Math.min(points.length, 1 + Math.floor(width / BADGE_SPACING));
  return Array.from({ length: count }, (_, i) => points[Math.floor((i + offset) * points.length / count)])
    .map((point) => badge(trace, xOf(frame, middleOf(point, frame.span.end)), y(point.mean)));
}

/** A zone of a series that has the chart to itself. @param {Zone} zone @param {Frame} frame @param {Scale} scale @returns {SVGElement} */
function shading({ kind, from, to }, frame, { top, bottom }) {
  const x = xOf(frame, from);
  const width = Math.max(2, xOf(frame, to) - x);
  return svg('g', { class: `zone ${kind}` },
    svg('rect', { x, y: top, width, height: bottom - top }),
    kind !== 'gap' && svg('line', { x1: x, x2: x + width, y1: top - 2, y2: top - 2 }),
    width > 60 && svg('text', { x: x + width / 2, y: top - 8, 'text-anchor': 'middle' }, ZONE_WORDS[kind]));
}

/** In a shared chart, shading would not say whose it is, so each series has a strip. @param {Trace} trace @param {Zone[]} zones @param {Frame} frame @param {number} y @returns {SVGElement} */
function lane(trace, zones, frame, y) {
  return svg('g', { class: 'lane' }, badge(trace, MARGIN.left - 16, y + 5), zones.map(({ kind, from, to }) => {
    const x = xOf(frame, from);
    const width = Math.max(2, xOf(frame, to) - x);
    return svg('g', { class: `zone ${kind}` },
      svg('rect', { x, y: y - 1, width, height: LANE - 2 }),
      kind !== 'gap' && svg('line', { x1: x, x2: x + width, y1: y - 1, y2: y - 1 }),
      width > 60 && svg('text', { x: x + width / 2, y: y + 10, 'text-anchor': 'middle' }, ZONE_WORDS[kind]));
  }));
}

/** Upright lines where a device was replaced, and where a problem that it still has began. @param {Trace[]} traces @param {Frame} frame @param {Scale} scale @returns {SVGElement[]} */
function turningPoints(traces, frame, scale) {
  const devices = new Set(traces.flatMap(({ device }) => device ?? []));
  const all = [...devices].flatMap((device) => {
    const owner = devices.size > 1 ? `${deviceName(device)}: ` : '';
    return [
      ...device.tenures.map(({ startTime }) => ({ at: Date.parse(startTime ?? ''), kind: 'handover', text: `${owner}device replaced` })),
      ...onsetsOf(device).map(({ since, health }) => ({ at: since, kind: `onset ${health.key}`, text: `${owner}${health.text.toLowerCase()}` })),
    ];
  });
  return all.filter(({ at }) => at >= frame.span.start && at <= frame.span.end).map(({ at, kind, text }, i) => {
    const x = xOf(frame, at);
    const isOnRight = x > 0.7 * frame.width;
    return svg('g', { class: `turning-point ${kind}` }, upright('', x, scale),
      svg('text', { x: isOnRight ? x - 6 : x + 6, y: scale.top + 14 * (1 + i % LABEL_ROWS), 'text-anchor': isOnRight ? 'end' : 'start' }, text));
  });
}

/** The stretch that is being dragged over, or else the cursor. @param {Group} group @param {Frame} frame @param {Scale} scale @returns {Content} */
function pointer({ unit, traces }, frame, scale) {
  const { cursor, selection, span } = frame;
  if (selection) {
    const [from, to] = selection.map((time) => xOf(frame, time));
    return svg('rect', { class: 'selection', x: Math.min(from, to), y: scale.top, width: Math.abs(to - from), height: scale.bottom - scale.top });
  }
  if (cursor === undefined) return undefined;
  return [
    upright('cursor', xOf(frame, cursor), scale),
    traces.map(({ points, number }) => pointsWithin(pointsAt(points, cursor), span).filter((p) => p.unit === unit && p.mean !== undefined)
      .map((p) => svg('circle', { class: `read series-${number}`, cx: xOf(frame, middleOf(p, span.end)), cy: scale.y(p.mean), r: 4 }))),
  ];
}
