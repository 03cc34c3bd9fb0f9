import { listen, type Listener, type ListenOptions } from '@chanmesh/node';
import { type CloseOptions, pathId, type Router } from '@chanmesh/router';
import { ChanmeshError, closeWithin, messageOf } from '@chanmesh/router/base';
import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { answerPeers } from './answering.js';
import { pageHandler } from './page-files.js';
import { requirePathIds } from './path-ids.js';

/** A button on the page, which publishes `value` (JSON data; default `null`) on `id`. */
export interface Button {
  /** Its text. */
  readonly label: string;
  /** A concrete path, as the page's router names it. */
  readonly id: string;
  /** JSON data. Default `null`. */
  readonly value?: unknown;
}

/**
 * The options of `listen` apply to each page's link. The page shows logs and faults only with `shareLogs: true`.
 * `overflow` defaults to `'drop-oldest'` here, so that a frozen tab does not hold senders up for long.
 */
export interface UiOptions extends Omit<ListenOptions, 'path' | 'codec' | 'transforms'> {
  /** `http://host:port`, or `https://host:port` with `tls`. Default: 127.0.0.1 and a free port. */
  readonly url?: string | URL;
  /** They are part of the page, which anybody can load without a token. */
  readonly buttons?: readonly Button[];
}

/** The server of the live page. */
export interface Ui extends AsyncDisposable {
  /** What to open in a browser, with the port that was picked. */
  readonly url: string;
  /** Closes the pages' links and the server. Closing the router does so too. */
  close(options?: CloseOptions): Promise<void>;
}

/** Serves the live page, and lets the router in each open page link to this one. */
export async function serveUi(router: Router, options: UiOptions = {}): Promise<Ui> {
  const { url: given = 'http://127.0.0.1:0', buttons = [], tls, ...linkOptions } = options;
  requirePathIds('serveUi', router);
  if ('transforms' in options) throw invalid('The live page has no transforms. Leave that option out.');
  const url = parseUrl(given);
  const server = serverFor(url, tls, await pageHandler({ buttons: buttons.map(checkButton) }));
  await bind(server, url);
  url.port = String((server.address() as AddressInfo).port);

  const cutShort = new AbortController();
  let listener: Listener | undefined;
  let closing: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    options.signal?.removeEventListener?.('abort', closeUnasked);
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await Promise.all([listener?.close({ signal: cutShort.signal }), closed]);
  };
  const close = (closeOptions?: CloseOptions): Promise<void> =>
    closeWithin(
      closeOptions,
      () => (closing ??= stop()),
      (error) => cutShort.abort(error),
    );
  // What a link leaves behind is raised as a fault.
  const closeUnasked = (): void => void close().catch(() => undefined);

  try {
    listener = await listen(router, server, {
      ...linkOptions,
      overflow: options.overflow ?? 'drop-oldest',
      path: '/link',
    });
    // A page must be able to say that its own publish is blocked.
    const stopAnswering = answerPeers(router, ({ link }) =>
      listener!.links.some(({ peer }) => peer === link.terms.peer) ? 'own link' : 'nothing',
    );
    server.once('close', stopAnswering);
    const routerWatch = router.observe(router.sys.ready).subscribe({ complete: closeUnasked });
    server.once('close', () => routerWatch.unsubscribe());
    options.signal?.addEventListener('abort', closeUnasked);
  } catch (error) {
    await close();
    throw error;
  }
  return { url: url.origin, close, [Symbol.asyncDispose]: close };
}

function parseUrl(given: string | URL): URL {
  const url = URL.canParse(String(given)) ? new URL(given) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url;
  throw new ChanmeshError(
    'ERR_INVALID_URL',
    'The URL of the live page must be http:// or https://, a host and a port, and no more, as in http://127.0.0.1:8080.',
  );
}

function checkButton({ label, id, value = null }: Button): Button {
  if (typeof label !== 'string' || pathId(id).isPattern) {
    throw invalid('Each of buttons needs a label, and an id without wildcards.');
  }
  return { label, id, value };
}

function serverFor(url: URL, tls: UiOptions['tls'], handler: RequestListener): Server {
  if (url.protocol === 'http:') {
    if (tls) throw invalid('The tls option would be ignored. Serve the live page at an https:// URL.');
    return createServer(handler);
  }
  if (!tls || !((tls.key && tls.cert) || tls.pfx || tls.SNICallback)) {
    throw invalid('A live page at an https:// URL needs the option tls: { key, cert }.');
  }
  if (tls.requestCert && !tls.ca && !tls.pfx) {
    throw invalid('tls.requestCert needs tls.ca, or any certificate from a public authority would pass.');
  }
  try {
    return createSecureServer(tls, handler);
  } catch (cause) {
    throw invalid(`The tls option cannot be used (${messageOf(cause)}). Check the key and the certificate.`);
  }
}

async function bind(server: Server, url: URL): Promise<void> {
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  try {
    await once(server.listen(port, url.hostname.replace(/^\[|\]$/g, '')), 'listening');
  } catch (cause) {
    const inUse = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const advice = inUse ? 'Choose another port; 0 picks a free one.' : 'Check the host and the port.';
    const message = `Cannot serve the live page at ${url.origin} (${messageOf(cause)}). ${advice}`;
    throw new ChanmeshError(inUse ? 'ERR_ADDRESS_IN_USE' : 'ERR_LISTEN', message, { cause });
  }
}

function invalid(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
