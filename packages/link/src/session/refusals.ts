// Why a handshake fails. Both ends see these texts, so they favour neither, and they hold no secret.
import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { AsyncTransform } from '../transform/transform.js';
import type { Hello } from './handshake-format.js';
import type { Role } from './settings.js';

export function checkCompatible(
  hello: Hello,
  role: Role,
  codecs: readonly string[],
  transforms: readonly AsyncTransform[],
): void {
  if (hello.role === role && role !== 'symmetric') {
    throw new ChanmeshError('ERR_HANDSHAKE', `Both ends have the role of ${role}. Change one of them.`);
  }
  const usable = role === 'listener' ? codecs : codecs.slice(0, 1);
  if (hello.codec !== undefined && !usable.includes(hello.codec)) {
    throw new ChanmeshError(
      'ERR_CODEC',
      `One end uses the codec ${listed([hello.codec])} and the other ${listed(usable)}. Give both the same codec.`,
    );
  }
  const own = transforms.map(({ name }) => name);
  if (own.length !== hello.transforms.length || own.some((name, index) => name !== hello.transforms[index])) {
    throw new ChanmeshError(
      'ERR_CODEC',
      `One end has the transforms ${listed(own)} and the other ${listed(hello.transforms)}. Give both the same.`,
    );
  }
}

export function timedOut(timeout: number, heardHello: boolean): ChanmeshError {
  const within = `within ${timeout} ms (timeouts.handshake)`;
  return new ChanmeshError(
    'ERR_TIMEOUT',
    heardHello
      ? `The handshake did not finish ${within}.`
      : `The other end sent no hello ${within}. Check that it is a chanmesh peer.`,
  );
}

export function oneSidedToken(): ChanmeshError {
  return new ChanmeshError(
    'ERR_AUTH',
    "Only one end has a token. Give both the same one, or set role: 'dialler' to present a token to authenticate().",
  );
}

export function wrongToken(): ChanmeshError {
  return new ChanmeshError('ERR_AUTH', 'The token is missing or wrong. Give both ends the same token.');
}

export function resumeRefused(): ChanmeshError {
  return new ChanmeshError(
    'ERR_RESUME_REFUSED',
    'Resume is refused: one end does not know this link, because it has restarted or has given the link up.',
  );
}

export function closedEarly(cause: Error | undefined): ChanmeshError {
  if (cause instanceof ChanmeshError) return cause;
  return new ChanmeshError(
    'ERR_HANDSHAKE',
    `The connection closed during the handshake${cause ? ` (${cause.message})` : ''}. ` +
      'Check that the other end is a chanmesh peer, and that both ends use the same URL scheme.',
    { cause },
  );
}

function listed(names: readonly string[]): string {
  return `[${printable(names.join(', ').slice(0, 200))}]`;
}
