import type { Runtime } from '../../changes/runtime.js';
import type { Outbound } from './outbound.js';

/** With more links than this to write to, it pays to wait for what other sockets bring in the same round of I/O. */
const FEW = 8;

/** Decides when runs are written to their links. */
export class Writer {
  private readonly due = new Set<Outbound>();

  constructor(private readonly runtime: Runtime) {}

  add(outbound: Outbound): void {
    if (this.due.size === 0) this.runtime.scheduler.soon(this);
    this.due.add(outbound);
  }

  flush(): void {
    const { afterIo } = this.runtime.clock;
    if (afterIo && this.due.size > FEW) afterIo(() => this.write());
    else this.write();
  }

  private write(): void {
    const { due } = this;
    // A link that writes from its backlog adds itself, and must not find that it has to be scheduled again.
    for (const outbound of due) outbound.write();
    due.clear();
  }
}
