import { ChanmeshError, messageOf } from '@chanmesh/router/base';

export function checkDuration(option: string, ms: number): number {
  if (typeof ms === 'number' && ms >= 0) return ms;
  const message = `${option} must be a number of milliseconds, from 0 to Infinity, but is ${messageOf(ms)}.`;
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
