import { ChanmeshError, detached, messageOf } from '@chanmesh/router/base';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { createServer as createHttpServer, type RequestListener } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer, type Server } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { type Address, isSecure, isWeb } from '../address.js';
import { badTlsOption } from '../tls-option.js';

/** Room for a hub's clients to return all at once. */
const BACKLOG = 4096;
/** Parsed, a short header takes ten times its bytes, and a connection keeps its headers. */
const MOST_HEADERS = 128;

const upgradeRequired: RequestListener = (_, response) => {
  response.writeHead(426, { Connection: 'close', Upgrade: 'websocket', 'Content-Type': 'text/plain' });
  response.end('This is a chanmesh listener. Link to it with dial.\n');
};

export function serverFor({ scheme }: Address, tls: TlsOptions | undefined): Server {
  if (!isSecure(scheme)) {
    if (tls) throw badOption('The tls option would be ignored. Listen on a tls://, wss:// or https:// URL.');
    return isWeb(scheme) ? withFewHeaders(createHttpServer(upgradeRequired)) : createServer();
  }
  if (!tls || !((tls.key && tls.cert) || tls.pfx || tls.SNICallback)) {
    throw badOption(`A ${scheme}:// listener needs the option tls: { key, cert }.`);
  }
  if (tls.requestCert && !tls.ca && !tls.pfx) {
    throw badOption('tls.requestCert needs tls.ca, or any certificate from a public authority would pass.');
  }
  // The listener turns untrusted clients away itself, because Node would hang up without saying why.
  const options = { ...tls, rejectUnauthorized: false };
  try {
    return scheme === 'tls'
      ? createTlsServer(options)
      : withFewHeaders(createHttpsServer(options, upgradeRequired));
  } catch (thrown) {
    throw badTlsOption(thrown);
  }
}

function withFewHeaders(server: Server): Server {
  return Object.assign(server, { maxHeadersCount: MOST_HEADERS });
}

/** Binds the server. `checkHost` sees the IP address first, and throws to forbid it. */
export async function bind(
  server: Server,
  { place, shown }: Address,
  checkHost: (ip: string) => void,
): Promise<void> {
  const start = async (where: Address['place']): Promise<void> => {
    // Or every connection would be accepted in the async context of whoever listened.
    detached(() => server.listen({ ...where, backlog: BACKLOG }));
    await once(server, 'listening');
  };
  try {
    if ('path' in place) {
      await start(place).catch(async (error: unknown) => {
        if (codeOf(error) !== 'EADDRINUSE' || !(await isStale(place.path))) throw error;
        await unlink(place.path);
        await start(place);
      });
    } else {
      const { address } = await lookup(place.host);
      checkHost(address);
      await start({ host: address, port: place.port });
    }
  } catch (cause) {
    if (cause instanceof ChanmeshError) throw cause;
    if (codeOf(cause) === 'EADDRINUSE') {
      const other = 'path' in place ? 'choose another path' : 'choose another port (0 picks a free one)';
      throw new ChanmeshError('ERR_ADDRESS_IN_USE', `${shown} is in use. Stop what has it, or ${other}.`, {
        cause,
      });
    }
    const message = `Cannot listen on ${shown} (${messageOf(cause)}). Check that it exists on this machine and that you may use it.`;
    throw new ChanmeshError('ERR_LISTEN', message, { cause });
  }
}

/** Whether a path is a socket file that a dead process left behind. */
async function isStale(path: string): Promise<boolean> {
  // A pipe goes with its process.
  if (process.platform === 'win32' || !(await lstat(path)).isSocket()) return false;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return codeOf(error) === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

function badOption(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
