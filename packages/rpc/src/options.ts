import { ChanmeshError, messageOf, printable } from '@chanmesh/router/base';

/** Throws unless `options` is an object with only `known` keys, so that a misspelt one is not ignored. */
export function checkOptions(owner: string, options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', `The options of ${owner} must be an object.`);
  }
  for (const key in options) {
    if (known.includes(key)) continue;
    const message = `${owner} has no option "${printable(key)}". Its options are ${known.join(', ')}.`;
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  }
}

export function checkDuration(option: string, ms: number): number {
  if (typeof ms === 'number' && ms >= 0) return ms;
  const message = `${option} must be a number of milliseconds, from 0 to Infinity, but is ${messageOf(ms)}.`;
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
