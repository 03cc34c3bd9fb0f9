/**
 * - `draining`: this end withdraws its offers, and has the senders of the remaining routes finish.
 * - `answering`: the same, and the peer has said `closing` already.
 * - `announced`: this end has said `closing`, and the peer has not.
 * - `agreed`: both have, and routes are left.
 * - `ending`: the wire is being ended.
 */
export type ShutdownState = 'open' | 'draining' | 'answering' | 'announced' | 'agreed' | 'ending' | 'closed';
export type ShutdownEvent = 'begin' | 'announce' | 'peerAnnounced' | 'drained' | 'over';

const TRANSITIONS: Record<ShutdownState, Partial<Record<ShutdownEvent, ShutdownState>>> = {
  open: { begin: 'draining', over: 'closed' },
  draining: { announce: 'announced', peerAnnounced: 'answering', over: 'closed' },
  answering: { announce: 'agreed', over: 'closed' },
  announced: { peerAnnounced: 'agreed', over: 'closed' },
  agreed: { drained: 'ending', over: 'closed' },
  ending: { over: 'closed' },
  closed: {},
};

/** `undefined` if the event means nothing in that state. */
export function stateAfter(state: ShutdownState, event: ShutdownEvent): ShutdownState | undefined {
  return TRANSITIONS[state][event];
}
