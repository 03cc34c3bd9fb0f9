import { ChanmeshError } from '@chanmesh/router/base';

/** Node's own error may quote the key or the passphrase, so only its code is passed on. */
export function badTlsOption(thrown: unknown): ChanmeshError {
  const { code = 'no code' } = thrown as { code?: string };
  return new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `The tls option cannot be used (${code}). Give key, cert and ca as PEM text, not as file names, and check the passphrase.`,
  );
}
