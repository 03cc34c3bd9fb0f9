// What the four routers agree on. The plant knows its ids without the prefix; everyone else sees them under it.
import { defineCall } from '@chanmesh/rpc';

export const PLANT = '/plant';
export const GATEWAYS = ['east', 'west'] as const;
export type Gateway = (typeof GATEWAYS)[number];

/** Has the plant send its readings and its recipe, log, and raise a fault. Returns the ids that it sent on. */
export const runShift = defineCall<null, string[]>('/shift');

/** Has the plant send the numbers from 1 to `last` on `/counter`, as fast as they are taken. */
export const startCounter = defineCall<{ last: number }, null>('/counter/start');

export interface JobResult {
  readonly job: number;
  readonly worker: string;
}

/** What a child process is started with. */
export interface ChildSetup {
  readonly name: string;
  readonly plantUrl?: string;
  /** Whether it reveals its links to the live page. */
  readonly live: boolean;
}
