import { printable } from '@chanmesh/router/base';
import { byId, onSubmit } from './dom.js';
import { showCount } from './text.js';

/** The most that a link takes. */
const LONGEST_TOKEN = 8192;

/**
 * Asks until it is given a token that a link can carry. It resolves to the forms to try in turn: without the
 * spaces that pasting adds, and then as typed. The token stays in memory: it goes into no URL and no storage.
 */
export function askForToken(refusal: string): Promise<string[]> {
  const dialog = byId<HTMLDialogElement>('login');
  const input = byId<HTMLInputElement>('token');
  byId('refusal').textContent = refusal;
  dialog.showModal();
  // Escape closes a dialog, but the page is of no use without a link.
  dialog.onclose = () => dialog.open || dialog.showModal();
  return new Promise((resolve) => {
    onSubmit('login-form', () => {
      const typed = input.value;
      input.value = '';
      const problem = problemWith(typed.trim());
      byId('refusal').textContent = problem ?? '';
      if (problem) return input.focus();
      resolve([...new Set([typed.trim(), typed])].filter((token) => token.length <= LONGEST_TOKEN));
      dialog.onclose = null;
      dialog.close();
    });
  });
}

function problemWith(token: string): string | undefined {
  if (token === '') return 'That has only spaces.';
  if (printable(token) !== token) return 'That has control characters.';
  if (token.length <= LONGEST_TOKEN) return undefined;
  return `That has ${showCount(token.length)} characters, and a token has ${showCount(LONGEST_TOKEN)} at most.`;
}
