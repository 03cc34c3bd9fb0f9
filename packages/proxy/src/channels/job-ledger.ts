import { ChanmeshError, type ErrorCode, printable } from '@chanmesh/router/base';
import type { Job } from '@chanmesh/router/extension';
import type { Op } from '../wire/ops.js';

/** What a sender that picks receivers knows of the messages that it has given one remote receiver. */
export class JobLedger {
  /** Only a sender that retries has these. By number, oldest first. */
  private readonly jobs = new Map<number, Job>();
  private last: Pick<Op<'progress'>, 'received' | 'started' | 'slots' | 'open'> = {
    received: 0,
    started: 0,
    slots: 1,
    open: [],
  };

  /** How many of the first `count` messages are not known to be done. */
  undone(count: number): number {
    const { started, open } = this.last;
    return Math.max(0, count - started) + Math.min(open.length, count);
  }

  add(seq: number, job: Job): void {
    this.jobs.set(seq, job);
  }

  onProgress(op: Op<'progress'>): void {
    const { jobs } = this;
    const open = op.open.length > 1 ? new Set(op.open) : undefined;
    this.last = op;
    for (const [seq, job] of jobs) {
      if (seq >= op.started) break;
      if (!(open ? open.has(seq) : op.open[0] === seq) && jobs.delete(seq)) job.done();
    }
  }

  onFailed({ seq, started, code, message }: Op<'failed'>): void {
    const job = this.jobs.get(seq);
    this.jobs.delete(seq);
    if (!job || !started) return job?.giveBack();
    const known: readonly string[] = [
      'ERR_CLOSED',
      'ERR_SCHEMA',
      'ERR_DECODE',
      'ERR_OVERFLOW',
    ] satisfies ErrorCode[];
    const text = printable(message.slice(0, 1000));
    job.fail(
      new ChanmeshError(known.includes(code) ? (code as ErrorCode) : 'ERR_HANDLER', text, {
        id: job.id.toString(),
      }),
    );
  }

  /**
   * The binding is over. A receiver that was `lost` may have started more than it has said, but only jobs that it
   * had, and only as many as it runs at once.
   */
  close(lost: boolean, error: ChanmeshError): void {
    const { received, started, slots } = this.last;
    const jobs = [...this.jobs];
    this.jobs.clear();
    for (const [place, [seq, job]] of jobs.entries()) {
      if (seq < started || (lost && seq < received && place < slots)) job.fail(error, lost);
      else job.giveBack(lost && seq < received);
    }
  }
}
