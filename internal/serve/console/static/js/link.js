// @ts-check
// Takes the token of a sign-in link, "#token=…", out of the address. The page loads this file by itself and first,
// and it imports nothing, so the token is gone even if the rest of the console never arrives.

const LINK = /^#\/?token=(.*)$/is;

let waiting = takeToken('#/');
/** @type {((token: string) => void) | undefined} */
let receiver;

// A link that is pasted into an open tab loads nothing. The tab stays on its page, and no other listener sees the address.
addEventListener('hashchange', (event) => {
  const before = new URL(event.oldURL).hash;
  const token = takeToken(LINK.test(before) ? '#/' : before || '#/');
  if (token === undefined) return;
  event.stopImmediatePropagation();
  if (receiver) receiver(token);
  else waiting = token;
});

/** @param {string} hash to put in its place, in the address and in the tab's history @returns {string | undefined} */
function takeToken(hash) {
  const token = LINK.exec(location.hash)?.[1];
  if (token === undefined) return undefined;
  history.replaceState(null, '', hash);
  try {
    return decodeURIComponent(token).trim();
  } catch {
    return token; // a percent sign that begins no escape belongs to the token
  }
}

/**
 * Hands over the token of each link from now on.
 * @param {(token: string) => void} receive @returns {boolean} whether the page itself was opened by one
 */
export function receiveLinks(receive) {
  const token = waiting;
  waiting = undefined;
  receiver = receive;
  if (token !== undefined) receive(token);
  return token !== undefined;
}
