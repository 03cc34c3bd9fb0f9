import type { Switchboard } from '../switchboard.js';
import { messageOf } from '../errors.js';
import type { Kind } from '../ids/id.js';
import type { PathKind } from '../ids/path.js';
import { type Address, portOf, type Router } from '../router.js';
import { printFault } from '../system/print.js';
import { checkSource, type Fault, systemIds } from '../system/system-ids.js';

/** Publishes faults on `sys.fault`, or on `id`. One that nobody receives is printed. */
export class FaultRaiser<K extends Kind = PathKind> {
  readonly #board: Switchboard;
  readonly #source: string;
  readonly #id: unknown;

  /** `source` names the raiser in each fault. `id` must be concrete, and defaults to `sys.fault`. */
  constructor(router: Router<K>, source: string, id: NoInfer<Address<Fault, K>> = systemIds.fault) {
    this.#board = portOf(router) as Switchboard;
    this.#source = checkSource(source);
    this.#id = id === systemIds.fault ? id : this.#board.senderId(id);
  }

  /** Anything but an Error is wrapped in one. Never throws. */
  raise(error: unknown): void {
    const isError = error instanceof Error || Object.prototype.toString.call(error) === '[object Error]';
    const fault: Fault = {
      source: this.#source,
      error: isError ? (error as Error) : new Error(messageOf(error)),
      timestamp: Date.now(),
    };
    const board = this.#board;
    try {
      const audience = board.publishers.audienceOf(this.#id);
      const unheard = audience?.size === 0;
      board.publishers.publish(this.#id, fault);
      if (!unheard) return;
      if (!audience.searching) return printFault(fault);
      void board.settled().then(() => audience.size === 0 && printFault(fault));
    } catch {
      // The router has closed, or cannot take or carry the fault.
      printFault(fault);
    }
  }
}
