// @ts-check
// For what a page loads once, and must get over an outage of the gateway or the device.
import { asApiError, sleep } from './api.js';
import { plant, watch } from './plant.js';

const RETRY_MS = 2000;

/**
 * Repeats a task that only reads until it succeeds, or fails for a reason that waiting does not cure.
 * @param {AbortSignal} signal @param {() => Promise<unknown>} task @param {(thrown: unknown) => void} showFailure
 */
export async function keepTrying(signal, task, showFailure) {
  while (!signal.aborted) {
    try {
      await task();
      return;
    } catch (thrown) {
      if (signal.aborted) return;
      showFailure(thrown);
      const { status } = asApiError(thrown);
      const mayPass = status === 0 || status === 429 || status >= 500;
      if (!mayPass) return;
    }
    await sleep(RETRY_MS, signal);
  }
}

/** Runs a task each time the console is connected again, since events may have been missed. @param {AbortSignal} signal @param {() => void} task */
export function onReconnection(signal, task) {
  let wasLive = plant.connection === 'live';
  watch(signal, () => {
    const isBack = plant.connection === 'live' && !wasLive;
    wasLive = plant.connection === 'live';
    if (isBack) task();
  });
}
