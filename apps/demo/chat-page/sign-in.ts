import { byId } from './dom.js';

/** The name is this tab's, and the key this browser's. So one browser can be several users, and no other can be those. */
export function savedAccount(): { name: string; token: string } | undefined {
  const name = sessionStorage.getItem('name');
  const key = localStorage.getItem('key') ?? crypto.randomUUID();
  localStorage.setItem('key', key);
  return name ? { name, token: `${name}:${key}` } : undefined;
}

/** Shows the form, which starts the page anew under the name. */
export function askForName(problem = ''): void {
  sessionStorage.removeItem('name');
  byId('chat').hidden = true;
  byId('sign-in').hidden = false;
  byId('problem').textContent = problem;
  byId('name').focus();
  byId('sign-in').onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem('name', byId<HTMLInputElement>('name').value.toLowerCase());
    location.reload();
  };
}
