// All requests go to one id, so those of one client arrive in order. docs/reference/directory.md lists the replies.
export type Request =
  | { op: 'register'; name: string; urls: readonly string[]; owner: string; ttl: number }
  | { op: 'unregister'; name: string; owner: string }
  | { op: 'lookup'; name: string }
  | { op: 'watch'; name: string }
  | { op: 'attend' };

export const DEFAULT_ID = '/directory';
export const MAX_TTL = 24 * 60 * 60 * 1000;
