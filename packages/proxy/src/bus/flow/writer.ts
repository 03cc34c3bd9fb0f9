import type { Runtime } from '../../changes/runtime.js';
import type { Outbound } from './outbound.js';

/** With more links than this to write to, it pays to wait for what other sockets bring in the same round of I/O. */
const FEW = 8;

/** Decides when runs are written to their links, and when their peers are asked to say what has arrived. */
export class Writer {
  private readonly due = new Set<Outbound>();
  /** The links that have been given runs since they were last hurried. */
  private readonly unhurried = new Set<Outbound>();
  private state: 'idle' | 'writing' | 'hurrying' = 'idle';

  constructor(
    private readonly runtime: Runtime,
    private readonly merger: { readonly gathering: boolean; sendAll(): void },
  ) {}

  add(outbound: Outbound): void {
    if (this.state === 'idle') this.become('writing');
    this.due.add(outbound);
    this.unhurried.add(outbound);
  }

  /** Has every link that has runs under way say at once what has arrived. */
  hurry(): void {
    this.become('hurrying');
  }

  forget(outbound: Outbound): void {
    this.unhurried.delete(outbound);
  }

  flush(): void {
    const { afterIo } = this.runtime.clock;
    const many =
      this.state === 'hurrying' ? this.unhurried.size > FEW || this.merger.gathering : this.due.size > FEW;
    if (afterIo && many) afterIo(() => this.write());
    else this.write();
  }

  private become(state: 'writing' | 'hurrying'): void {
    if (this.state === 'idle') this.runtime.scheduler.soon(this);
    this.state = state;
  }

  private write(): void {
    const { due, unhurried } = this;
    if (this.state === 'hurrying') this.merger.sendAll();
    // A link that writes from its backlog adds itself, and must not find that it has to be scheduled again.
    for (const outbound of due) outbound.write();
    for (const outbound of this.state === 'hurrying' ? unhurried : []) {
      outbound.hurry();
      if (outbound.backlog.count === 0) unhurried.delete(outbound);
    }
    due.clear();
    this.state = 'idle';
  }
}
