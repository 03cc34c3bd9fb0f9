import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';

const THREADS = 2;
/** The machine is at full speed if the probe takes no more than this times its best. */
const TOLERANCE = 1.35;
/** A slow spell has fast moments, so it is over only after so many fast probes in a row. */
const PROOFS = 4;
const RETRY_MS = 50;

/**
 * Holds rounds back while the machine is slow. One that shares its processors can run at half speed for a minute at a
 * time, which no warm-up and no length of round evens out.
 */
export class SpeedGate {
  #threads = Array.from({ length: THREADS }, () => new Worker(new URL('probe.js', import.meta.url)));
  #best;

  /** `best` is the probe's shortest time on this machine, in milliseconds, if an earlier run has found one. */
  constructor(best = Infinity) {
    this.#best = best;
  }

  /** Waits for full speed, but no longer than `seconds`. Gives the probe's last time, and the seconds that it waited. */
  async pass(seconds) {
    const began = performance.now();
    for (let waited = 0, needed = 1; ; waited = (performance.now() - began) / 1000) {
      const probe = await this.#probe();
      this.#best = Math.min(this.#best, probe);
      needed = probe <= TOLERANCE * this.#best ? needed - 1 : PROOFS;
      if (needed === 0 || waited >= seconds) return { probe, waited };
      await sleep(RETRY_MS);
    }
  }

  async close() {
    await Promise.all(this.#threads.map((thread) => thread.terminate()));
  }

  async #probe() {
    for (const thread of this.#threads) thread.postMessage(undefined);
    const replies = await Promise.all(this.#threads.map((thread) => once(thread, 'message')));
    return Math.max(...replies.flat());
  }
}
