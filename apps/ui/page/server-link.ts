import { dial, type Proxy } from '@chanmesh/proxy';
import { ChanmeshError, type Router } from '@chanmesh/router';
import { byId, onSubmit } from './dom.js';
import { show } from './text.js';

const RETRY_DELAY = 3000;

/** Keeps the page linked to the router that served it, and asks for a token whenever it is refused. */
export async function keepLinked(router: Router): Promise<never> {
  const url = new URL('link', location.href);
  url.protocol = url.protocol.replace('http', 'ws');
  let proxy: Proxy | undefined;
  let token: string | undefined;

  const showLink = (): void => {
    if (!proxy) return;
    const name = show(proxy.peer.name ?? location.host, 40);
    if (proxy.state === 'open') showStatus(`Linked to ${name}`, 'open');
    else showStatus(`The link to ${name} is down; redialling`);
  };
  // A proxy learns of a change just after the router does.
  for (const event of ['connect', 'ready', 'connError', 'disconnect'] as const) {
    router.subscribe(router.sys[event], () => void setTimeout(showLink));
  }

  for (;;) {
    let ending: unknown;
    try {
      proxy = await dial(router, url, { relay: false, token });
      showLink();
      ending = await proxy.closed;
    } catch (error) {
      ending = error;
    }
    proxy = undefined;
    if (ending instanceof ChanmeshError && ending.code === 'ERR_AUTH') {
      showStatus('Not linked: a token is needed');
      token = await askForToken(token === undefined ? '' : 'That token was refused.');
    } else {
      showStatus(`Not linked: ${show(ending ?? 'the router closed the link.')}`);
      await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY));
    }
  }
}

function showStatus(textContent: string, className = ''): void {
  Object.assign(byId('status'), { textContent, className });
}

/** The token stays in memory: it goes into no URL and no storage. */
function askForToken(refusal: string): Promise<string> {
  const dialog = byId<HTMLDialogElement>('login');
  const input = byId<HTMLInputElement>('token');
  byId('refusal').textContent = refusal;
  dialog.showModal();
  // Escape closes a dialog, but the page is of no use without a link.
  dialog.onclose = () => dialog.open || dialog.showModal();
  return new Promise((resolve) => {
    onSubmit('login-form', () => {
      resolve(input.value);
      input.value = '';
      dialog.onclose = null;
      dialog.close();
    });
  });
}
