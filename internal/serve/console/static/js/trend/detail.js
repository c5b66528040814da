// @ts-check
// Fetches what a series' zones need beyond the points that are drawn: the samples around the period, and those inside the steps where a zone begins or ends.
/** @import {PlantEvent} from '../types.js' */
/** @import {Span} from './period.js' */
/** @import {Answer, Subject} from './queries.js' */
/** @import {Point} from './series.js' */
/** @import {Restart, Zone} from './zones.js' */
import { call } from '../api.js';
import { now } from '../plant.js';
import { HOUR, stepFor } from './period.js';
import { askAll, isOfOtherGateway, stepQuery, timesQuery, unlessRefused } from './queries.js';
import { pointsOf } from './series.js';
import { LONGEST_DELAY, NEIGHBOURS, survey } from './zones.js';

const STOPPED = 'EVENT_KIND_GATEWAY_STOPPED';
const RESTART_KINDS = [STOPPED, 'EVENT_KIND_GATEWAY_STARTED'];
/** A step with more samples than this is first divided into shorter steps. */
const MOST_SAMPLES = 120;
const SUBSTEPS = 32;
/** Enough to get from a step of ten days to its samples. */
const MOST_ROUNDS = 5;
/** In one round. Older steps stay as they are, and their zones say "partly". */
const MOST_STEPS = 60;
const MOST_REMEMBERED = 1000;

/** @param {Span} span @param {AbortSignal} signal @returns {Promise<Restart[]>} in the period and near it, oldest first */
export async function fetchRestarts({ start, end }, signal) {
  const query = { kinds: RESTART_KINDS, ...timesQuery({ start: start - HOUR, end: end + HOUR }), newestFirst: true, pageSize: 1000 };
  /** @type {{events: PlantEvent[]} | undefined} */
  const page = await unlessRefused(call('events', { query, signal }));
  const own = page?.events.filter((event) => RESTART_KINDS.includes(event.kind) && !isOfOtherGateway(event)) ?? [];
  return own.map(({ time, kind }) => ({ at: Date.parse(time), isStop: kind === STOPPED })).reverse();
}

export class DetailReader {
  /** Answers about the past, which a live trend would otherwise ask for at each refresh. @type {Map<string, Answer>} */
  #remembered = new Map();

  /**
   * @param {Subject} subject @param {Span} span @param {Point[]} within the period @param {Restart[]} restarts @param {AbortSignal} signal
   * @returns {Promise<{points: Point[], zones: Zone[]}>} with the nearest sample on either side among the points, so that a line reaches the edges
   */
  async read(subject, span, within, restarts, signal) {
    const asked = now();
    const [before, later] = await Promise.all([
      this.#samplesBefore(subject, span, within, signal),
      span.end + LONGEST_DELAY < asked ? askAll([{ ...subject, startTime: timesQuery(span).endTime, pageSize: NEIGHBOURS + 1 }], signal) : [],
    ]);
    const after = later.flatMap((answer) => pointsOf(answer, 0));
    const isKnownAfter = later.some(isWhole);
    const surroundings = { isFirstEver: before.isFirstEver, until: isKnownAfter ? asked : Math.min(asked, span.end), restarts };
    let points = [...before.samples, ...within, ...after];
    let found = survey(points, surroundings);
    for (let round = 0; round < MOST_ROUNDS && found.unclear.length > 0; round++) {
      const closer = await this.#lookInto(subject, found.unclear.slice(-MOST_STEPS), span.end, signal);
      if (closer.size === 0) break;
      points = [...points.filter(({ at }) => !closer.has(at)), ...[...closer.values()].flat()].sort((a, b) => a.at - b.at);
      found = survey(points, surroundings);
    }
    return { points: [...before.samples.slice(-1), ...within, ...after.slice(0, 1)], zones: found.zones };
  }

  /**
   * The last sample before the period says how the period begins. If there are long pauses about then, a few more say whether that is usual.
   * @param {Subject} subject @param {Span} span @param {Point[]} within @param {AbortSignal} signal @returns {Promise<{samples: Point[], isFirstEver: boolean}>}
   */
  async #samplesBefore(subject, span, within, signal) {
    /** @type {Point[]} */
    const samples = [];
    do {
      const atTime = new Date((samples[0]?.at ?? span.start) - 1).toISOString();
      const [answer] = await this.#recall([{ ...subject, atTime }], [''], signal);
      const [sample] = answer ? pointsOf(answer, 0) : [];
      if (!sample) return { samples, isFirstEver: !!answer && isWhole(answer) };
      samples.unshift(sample);
    } while (samples.length <= NEIGHBOURS && beginsWithPause([...samples.slice(-1), ...within], span.end));
    return { samples, isFirstEver: false };
  }

  /**
   * @param {Subject} subject @param {Point[]} steps @param {number} end of the period @param {AbortSignal} signal
   * @returns {Promise<Map<number, Point[]>>} the samples or shorter steps of each step that could be looked into, by its time
   */
  async #lookInto(subject, steps, end, signal) {
    const spans = steps.map(({ at, length, count }) => ({ start: at, end: Math.min(end, at + length), step: count > MOST_SAMPLES ? stepFor(length, SUBSTEPS) : 0 }));
    const requests = spans.map((span) => ({ ...subject, ...timesQuery(span), ...stepQuery(span.step), pageSize: 2 * MOST_SAMPLES }));
    const answers = await this.#recall(requests, steps.map(({ count }) => String(count)), signal);
    return new Map(answers.flatMap((answer, i) => {
      const points = answer && isWhole(answer) && !answer.nextPageToken ? pointsOf(answer, spans[i].step) : [];
      return points.length > 0 ? [[steps[i].at, points]] : [];
    }));
  }

  /**
   * Asks only what has not been answered before.
   * @param {object[]} requests @param {string[]} versions one for each request, which changes when its answer does @param {AbortSignal} signal
   * @returns {Promise<(Answer | undefined)[]>}
   */
  async #recall(requests, versions, signal) {
    if (this.#remembered.size > MOST_REMEMBERED) this.#remembered.clear();
    const keys = requests.map((request, i) => JSON.stringify(request) + versions[i]);
    const answers = keys.map((key) => this.#remembered.get(key));
    const open = [...keys.keys()].filter((i) => !answers[i]);
    const fresh = await askAll(open.map((i) => requests[i]), signal);
    fresh.forEach((answer, n) => {
      answers[open[n]] = answer;
      if (!answer.partial) this.#remembered.set(keys[open[n]], answer);
    });
    return answers;
  }
}

/** @param {Answer} answer @returns {boolean} whether it has every sample that there has been */
function isWhole({ partial, summariesOnly }) {
  return !partial && !summariesOnly;
}

/** @param {Point[]} points @param {number} end of the period @returns {boolean} whether one of the first is followed by a pause that might be a gap */
function beginsWithPause(points, end) {
  return points.slice(0, NEIGHBOURS).some(({ at, length }, i) => (points[i + 1]?.at ?? end) - at - length > LONGEST_DELAY);
}
