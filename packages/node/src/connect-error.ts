import { ChanmeshError, printable } from '@chanmesh/router/base';

/** Says what a socket's error means to someone who dials. */
export function connectError(cause: NodeJS.ErrnoException): ChanmeshError {
  const code = cause.code ?? '';
  if (code === 'ECONNREFUSED' || code === 'ENOENT') {
    const message = 'Nothing listens there. Start the listener, or check the address.';
    return new ChanmeshError('ERR_CONNECTION_REFUSED', message, { cause });
  }
  const reason = printable(cause.message.trim() || code);
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    const message = `A certificate is not trusted (${reason}). Check tls.ca, tls.cert and the host name.`;
    return new ChanmeshError('ERR_AUTH', message, { cause });
  }
  if (/^(ERR_SSL|EPROTO|HPE_)/.test(code)) {
    const message = `The other end speaks another protocol (${code}). Use the same URL scheme at both ends.`;
    return new ChanmeshError('ERR_HANDSHAKE', message);
  }
  return new ChanmeshError('ERR_CONNECTION', `The connection failed (${reason}). Check the URL.`, { cause });
}
