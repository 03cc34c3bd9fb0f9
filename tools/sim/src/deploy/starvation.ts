import type { Stage } from '../stage.js';
import type { Fleet } from './fleet.js';

const LONGEST_PAUSE = 2000;

/** A host that is too busy: whichever hub runs at one place pauses again and again. */
export class Starvation {
  /** The length of all pauses that have begun. */
  private pausedFor = 0;
  private pausedUntil = 0;
  private going = true;
  private readonly over: Promise<void>;

  constructor(
    private readonly stage: Stage,
    private readonly fleet: Fleet,
  ) {
    this.over = this.starve(stage.random.int(0, fleet.size - 1));
  }

  /** For how many milliseconds it has kept a hub from running. */
  get pausedSoFar(): number {
    return this.pausedFor - Math.max(0, this.pausedUntil - this.stage.scheduler.now);
  }

  stop(): Promise<void> {
    this.going = false;
    return this.over;
  }

  private async starve(place: number): Promise<void> {
    const { stage, fleet } = this;
    const { scheduler } = stage;
    const random = stage.random.fork();
    while (this.going) {
      const hub = fleet.processes[place]!.at(-1)!;
      const ms = random.pick([100, 600, 1200, LONGEST_PAUSE]);
      stage.trace(`${hub.name} pauses for ${ms} ms`);
      stage.contractTally.pauses++;
      this.pausedFor += ms;
      this.pausedUntil = scheduler.now + ms;
      fleet.network.freeze(hub);
      await scheduler.sleep(ms);
      fleet.network.thaw(hub);
      await scheduler.sleep(random.int(50, 1000));
    }
  }
}
