import type { Clock } from '@chanmesh/router/base';
import type { Scheduler } from './scheduler.js';
import type { Turns } from './turns.js';

/** When one router's protocol steps run. It knows no peers and no ids. */
export interface Runtime {
  readonly clock: Clock;
  readonly turns: Turns;
  readonly scheduler: Scheduler;
}

/** Resolves when the changes made so far have taken effect wherever they can, and what was sent has arrived. */
export async function settle({ turns, scheduler }: Runtime): Promise<void> {
  await turns.settled();
  turns.change(() => scheduler.confirmAll());
  await turns.settled();
}

/** A whole number of 53 bits that nobody can guess. */
export function randomNumber(clock: Clock): number {
  return Math.floor(clock.random() * 2 ** 53);
}
