import type { SimReceiver } from '../actors/receiver.js';
import type { Node } from '../stage.js';
import type { Outlook } from './outlook.js';

/** All that one router sent on one id in this round. Faults name no more than that. */
export interface Traffic {
  readonly node: Node;
  readonly id: string;
  readonly outlook: Outlook;
  /** How many messages and calls there were. */
  sent: number;
  /** Whether any of it used the bus, and whether any used streams. */
  published: boolean;
  streamed: boolean;
  missing: number;
  example?: string | undefined;
  /** The receivers that finished draining while some of it was stuck beyond an absent link. */
  readonly stranded: SimReceiver[];
}
