// @ts-check
// Waits for the gateway to read all of a device, which can take minutes.
/** @import {Progress} from '../types.js' */
import { call, sleep } from '../api.js';

const PAUSE_MS = 100;

/**
 * Asks until the answer is whole. Only the first request has the refresh, since each would begin the reading anew.
 * @param {string} path @param {{body?: object, refresh: boolean, signal: AbortSignal}} request a POST if it has a body
 * @param {(progress: Progress) => void} report @returns {Promise<any>}
 */
export async function readWhole(path, { body, refresh, signal }, report) {
  for (let isFirst = true; ; isFirst = false) {
    const fields = { wait: '1s', refresh: refresh && isFirst };
    const answer = await call(path, body ? { method: 'POST', body: { ...body, ...fields }, signal } : { query: fields, signal });
    const isWhole = body ? answer.progress.done >= answer.progress.total : answer.backup;
    if (isWhole) return answer;
    report(answer.progress);
    await sleep(PAUSE_MS, signal);
  }
}
