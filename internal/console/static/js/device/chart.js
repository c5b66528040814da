// @ts-check
// Draws the buckets of one unit.
/** @import {Point, Span} from './series.js' */
import { svg } from '../dom.js';
import { dateTime } from '../format.js';
import { reachOf, runsOf, timeTicks, valueTicks, zonesOf } from './series.js';

export const MARGIN = { left: 62, right: 20, top: 26, bottom: 26 };

/**
 * @param {Point[]} points of all units, at least one @param {string} unit @param {Span} span
 * @param {{width: number, height: number, cursor?: Point, handovers: number[]}} frame with the times at which another device took over
 * @returns {SVGElement}
 */
export function chart(points, unit, span, { width, height, cursor, handovers }) {
  const { left, top } = MARGIN;
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const reach = reachOf(points, span.step);
  const runs = runsOf(points, unit, reach);
  const extremes = runs.flat().flatMap((p) => [Number(p.min), Number(p.max)]);
  const { ticks, decimals } = extremes.length > 0 ? valueTicks(Math.min(...extremes), Math.max(...extremes)) : { ticks: [], decimals: 0 };
  /** @type {(at: number) => number} */
  const x = (at) => left + (right - left) * Math.min(1, Math.max(0, (at - span.start) / (span.end - span.start)));
  /** @type {(value?: number) => number} */
  const y = (value) => bottom - (bottom - top) * (Number(value) - ticks[0]) / (ticks[ticks.length - 1] - ticks[0]);
  /** @type {(point: Point) => number} */
  const middle = (point) => x(point.at + span.step / 2);
  /** @type {(run: Point[], key: 'min' | 'max' | 'mean') => string} */
  const trace = (run, key) => run.map((p) => `${middle(p).toFixed(1)},${y(p[key]).toFixed(1)}`).join('L');
  const days = span.end - span.start > 2 * 86_400_000;

  return svg('svg', { class: 'chart', viewBox: `0 0 ${width} ${height}`, 'aria-hidden': 'true' },
    svg('g', {}, zonesOf(points, span, reach).map(({ kind, from, to }) => zone(kind, x(from), x(to), bottom))),
    svg('g', {}, ticks.map((tick) => [
      svg('line', { class: 'grid', x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg('text', { x: left - 8, y: y(tick) + 4, 'text-anchor': 'end' }, Math.abs(tick) < 1e7 ? tick.toFixed(decimals) : tick.toExponential(1)),
    ])),
    svg('g', {}, timeTicks(span, width / 90).map((at) => [
      svg('line', { class: 'axis', x1: x(at), x2: x(at), y1: bottom, y2: bottom + 5 }),
      svg('text', { x: x(at), y: bottom + 19, 'text-anchor': 'middle' }, days ? dateTime(at).slice(5, 10) : dateTime(at).slice(11, 16)),
    ])),
    svg('line', { class: 'axis', x1: left, x2: right, y1: bottom, y2: bottom }),
    svg('text', { class: 'axis-unit', x: left - 8, y: 12, 'text-anchor': 'end' }, unit),
    svg('g', {}, runs.map((run) => [
      svg('path', { class: 'band', d: `M${trace(run, 'max')}L${trace([...run].reverse(), 'min')}z` }),
      run.length > 1 ? svg('path', { class: 'mean', d: `M${trace(run, 'mean')}` }) : svg('circle', { class: 'dot', cx: middle(run[0]), cy: y(run[0].mean), r: 2 }),
    ])),
    svg('g', {}, handovers.filter((at) => at >= span.start && at <= span.end).map((at) => handover(x(at), bottom, x(at) > width / 2))),
    cursor && svg('g', {},
      svg('line', { class: 'cursor', x1: middle(cursor), x2: middle(cursor), y1: top, y2: bottom }),
      cursor.unit === unit && cursor.mean !== undefined && svg('circle', { class: 'dot', cx: middle(cursor), cy: y(cursor.mean), r: 4 })));
}

/** @param {number} x @param {number} bottom @param {boolean} isOnRight which leaves room for the words only to its left @returns {SVGElement} */
function handover(x, bottom, isOnRight) {
  const { top } = MARGIN;
  return svg('g', { class: 'handover' },
    svg('line', { x1: x, x2: x, y1: top, y2: bottom }),
    svg('text', { x: isOnRight ? x - 6 : x + 6, y: top + 14, 'text-anchor': isOnRight ? 'end' : 'start' }, 'device replaced'));
}

/** @param {string} kind @param {number} from @param {number} to @param {number} bottom @returns {SVGElement} */
function zone(kind, from, to, bottom) {
  const { top } = MARGIN;
  const width = Math.max(2, to - from);
  return svg('g', { class: `zone ${kind}` },
    svg('rect', { x: from, y: top, width, height: bottom - top }),
    kind !== 'gap' && svg('line', { x1: from, x2: from + width, y1: top - 2, y2: top - 2 }),
    width > 60 && svg('text', { x: from + width / 2, y: top - 9, 'text-anchor': 'middle' }, kind === 'gap' ? 'no data' : kind));
}
