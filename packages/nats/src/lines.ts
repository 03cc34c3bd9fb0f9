import type { PeerInfo } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Line } from '@chanmesh/router/extension';

/** The peer of a call's line, at either end. */
export const VIA_NATS: PeerInfo = Object.freeze({ router: 'nats', transport: 'nats' });

export function noLine(): Line {
  throw new ChanmeshError('ERR_UNSUPPORTED', 'Only a call has a line for replies.');
}
