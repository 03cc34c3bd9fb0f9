import type { ChanmeshError } from './errors.js';

/** Takes the place of a message that could not be read. */
export class Unreadable {
  constructor(readonly error: ChanmeshError) {}
}
