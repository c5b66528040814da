// @ts-check
// Signing in and out.
import { asApiError, call, storeToken } from './api.js';
import { fill, h } from './dom.js';
import { restart } from './live.js';
import { button, field, form, note, openDialog, problem } from './widgets.js';

/** Asks for a token, and keeps it only once the gateway has accepted it. */
export function signIn() {
  const input = h('input', { type: 'password', name: 'token', required: true, autocomplete: 'off', pattern: '\\s*[!-~]+\\s*' });
  const answer = h('div', { role: 'alert' });
  const dialog = openDialog('Sign in', form(submit,
    field('Access token', input),
    h('p', { class: 'hint' }, 'The gateway’s administrator makes tokens with “hartgate token”. Yours is kept until you close this tab.'),
    answer,
    h('footer', {}, button('Cancel', () => dialog.close()), h('button', { class: 'primary' }, 'Sign in'))));

  /** @returns {Promise<void>} */
  async function submit() {
    const token = input.value.trim();
    try {
      await call('status', { token });
    } catch (thrown) {
      fill(answer, asApiError(thrown).status === 401 ? note('problem', 'The gateway does not know this token.') : problem(thrown));
      return input.select();
    }
    storeToken(token);
    dialog.close();
    restart();
  }
}

/** @returns {void} */
export function signOut() {
  storeToken('');
  restart();
}
