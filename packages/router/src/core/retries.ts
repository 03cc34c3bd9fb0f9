import { detached } from '../async-context.js';
import type { Clock } from '../clock.js';
import type { Candidate, Dispatch } from '../dispatch.js';
import { ChanmeshError, checkCount, checkKeys, messageOf } from '../errors.js';
import { callWith, type MessageHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type { Job, Submission, Target } from '../port.js';

/** How a sender tries a message again when its receiver fails, closes or is lost before it is done. */
export interface RetryOptions<T = unknown> {
  /** How often a message may be started, the first time included. Default 3. */
  readonly attempts?: number;
  /** Milliseconds before the second attempt. It doubles for each further one. Default 100. */
  readonly delay?: number;
  /** Gets a message after its last attempt, with why that failed and any headers. Without it, a fault is raised. */
  onGiveUp?(value: T, error: unknown, headers?: MessageHeaders): unknown;
}

/** While this many messages wait for their next attempt, no new one is accepted. */
const MAX_WAITING = 100_000;
/** A message that has been lost with this many receivers may be what kills them, and goes to the next one alone. */
const SUSPECT_AFTER = 2;
/** How long a closing router waits for messages to be done, in milliseconds. */
const CLOSING_TIME = 30_000;

interface RetryingSource {
  readonly id: Id;
  readonly dispatch: Dispatch;
  /** Whether it has no receiver, and looks for none. */
  readonly deserted: boolean;
  resubmit(submission: Submission): void;
  withdraw(submission: Submission): boolean;
  wake(): void;
}

interface RetryHost {
  readonly clock: Clock;
  fault(error: Error): void;
}

interface Load {
  tasks: number;
}

/** One message, from its acceptance until it is done or given up. As a `Job` it stands for its present attempt. */
class Task implements Job {
  readonly confirmed = true;
  failures = 0;
  losses = 0;
  /** Who has it now, and who had it last. */
  holder: Target | undefined = undefined;
  previous: Target | undefined = undefined;
  load: Load | undefined = undefined;
  error: unknown = undefined;

  constructor(
    private readonly owner: Retries,
    readonly id: Id,
    readonly value: unknown,
  ) {}

  start(): void {}

  done(): void {
    this.owner.release(this);
  }

  /** Whether it must go to a receiver alone. One that was lost with its receiver must not lose its last attempt to another. */
  get suspect(): boolean {
    return (
      this.losses >= SUSPECT_AFTER ||
      (this.losses > 0 && this.failures > 0 && this.failures === this.owner.attempts - 1)
    );
  }

  fail(error: unknown, lost = false): void {
    if (!this.owner.release(this)) return;
    if (lost) this.losses = Math.max(this.losses, 1);
    this.error = error;
    this.failures++;
    this.owner.retry(this, true);
  }

  giveBack(lost = false): void {
    if (!this.owner.release(this)) return;
    if (lost) this.losses++;
    this.owner.retry(this, false);
  }
}

/** The messages of a sender with `retry` that are not done yet. */
export class Retries {
  readonly attempts: number;
  private readonly delay: number;
  private readonly onGiveUp: RetryOptions['onGiveUp'];
  /** How many tasks each receiver has; and how many those here have in all, and which those of other routers have. */
  private readonly loads = new WeakMap<Candidate, Load>();
  private heldHere = 0;
  private readonly heldElsewhere = new Set<Task>();
  /** Those between attempts, each with how to call off its next one. */
  private readonly waiting = new Map<Task, () => void>();
  /** The receivers that have a suspect, and get nothing else meanwhile. */
  private readonly reserved = new Set<Candidate>();
  private readonly tasksOf = new WeakMap<Submission, Task>();
  /** How many of those are still in their delay. */
  private delayed = 0;
  private givingUp = 0;
  private state: 'open' | 'hurried' | 'stopped' = 'open';
  private waking = false;
  private cancelDeadline: (() => void) | undefined;

  constructor(
    private readonly host: RetryHost,
    private readonly source: RetryingSource,
    options: RetryOptions,
  ) {
    checkKeys('retry', options, ['attempts', 'delay', 'onGiveUp']);
    const { attempts = 3, delay = 100 } = options;
    this.attempts = checkCount('retry.attempts', attempts, 1);
    this.delay = delay;
    if (typeof delay !== 'number' || !(delay >= 0 && delay < Infinity))
      throw invalid('retry.delay must be a number of milliseconds.');
    if (options.onGiveUp !== undefined && typeof options.onGiveUp !== 'function')
      throw invalid('retry.onGiveUp must be a function.');
    this.onGiveUp = options.onGiveUp?.bind(options);
  }

  /** Whether closing must wait. A closing router does not wait for its own receivers, which it ends later. */
  get pending(): boolean {
    const anyHeld = this.heldElsewhere.size > 0 || (this.heldHere > 0 && this.state === 'open');
    return anyHeld || this.waiting.size + this.givingUp > 0;
  }

  /** The policy for a message's first attempt. */
  readonly dispatch: Dispatch = (value, receivers, previous) => {
    if (this.delayed >= MAX_WAITING) return undefined;
    const fit = this.unreserved(receivers);
    const choice = this.choose(value, fit, previous);
    // Order is not promised, so a key need not wait for a worker that is away.
    return choice && isSilent(choice)
      ? this.choose(
          value,
          fit.filter((other) => !isSilent(other)),
          previous,
        )
      : choice;
  };

  /** Gives a message to `target` through `push`, which may throw. */
  handOver(
    value: unknown,
    submission: Submission | undefined,
    target: Target,
    push: (job: Job) => void,
  ): void {
    const task =
      (submission?.accepted && this.tasksOf.get(submission)) || new Task(this, this.source.id, value);
    if (task.previous) this.waiting.delete(task);
    task.holder = target;
    task.load = this.loads.get(target);
    if (!task.load) this.loads.set(target, (task.load = { tasks: 0 }));
    task.load.tasks++;
    if (target.member === 'local') this.heldHere++;
    else this.heldElsewhere.add(task);
    if (task.suspect) this.reserved.add(target);
    try {
      push(task);
    } catch (error) {
      this.release(task);
      throw error;
    }
  }

  /** Ends a task's attempt. Returns `false` if it had ended already. */
  release(task: Task): boolean {
    const { holder } = task;
    if (!holder) return false;
    task.holder = undefined;
    task.previous = holder;
    if (holder.member === 'local') this.heldHere--;
    else this.heldElsewhere.delete(task);
    if (--task.load!.tasks > 0) return true;
    if (this.reserved.size > 0) this.reserved.delete(holder);
    this.wakeSoon();
    return true;
  }

  retry(task: Task, failed: boolean): void {
    if (task.failures >= this.attempts) return this.giveUp(task, task.error);
    if (this.state === 'stopped') return this.giveUp(task, task.error ?? this.closedError());
    const delay = failed ? this.delay * 2 ** Math.min(task.failures - 1, 40) : 0;
    this.delayed++;
    this.waiting.set(
      task,
      this.host.clock.after(delay, () => this.resubmit(task)),
    );
  }

  /** The router is closing. */
  hurry(): void {
    if (this.state !== 'open') return;
    this.state = 'hurried';
    this.cancelDeadline = this.host.clock.after(CLOSING_TIME, () => this.stop());
    this.review();
  }

  /** The sender's receivers have changed. A closing router gets no new ones. */
  review(): void {
    if (this.state === 'hurried' && this.source.deserted) this.stop();
  }

  /** Gives up what waits and what other routers have. What a receiver here has is given up only if it fails. */
  stop(): void {
    const { waiting } = this;
    this.state = 'stopped';
    this.delayed = 0;
    this.cancelDeadline?.();
    for (const task of [...waiting.keys(), ...this.heldElsewhere]) {
      this.release(task);
      const cancel = waiting.get(task);
      waiting.delete(task);
      cancel?.();
      this.giveUp(task, this.closedError());
    }
  }

  private resubmit(task: Task): void {
    const submission: Submission = {
      value: task.value,
      patient: true,
      accepted: true,
      dispatch: (value, receivers, previous) => this.choose(value, this.fitFor(task, receivers), previous),
      settle: (error) => {
        if (!error) return;
        this.waiting.delete(task);
        this.giveUp(task, error);
      },
    };
    this.tasksOf.set(submission, task);
    this.delayed--;
    this.waiting.set(task, () => this.source.withdraw(submission));
    this.source.resubmit(submission);
    this.wakeSoon();
  }

  private choose(value: unknown, receivers: readonly Candidate[], previous: number): Candidate | undefined {
    if (receivers.length === 0) return undefined;
    const choice = this.source.dispatch(value, receivers, previous % receivers.length);
    if (!Array.isArray(choice)) return choice as Candidate | undefined;
    if (choice.length === 1) return choice[0] as Candidate;
    throw new TypeError('with retry it must pick one receiver');
  }

  private unreserved(receivers: readonly Candidate[]): readonly Candidate[] {
    return this.reserved.size === 0
      ? receivers
      : receivers.filter((receiver) => !this.reserved.has(receiver));
  }

  private fitFor(task: Task, receivers: readonly Candidate[]): readonly Candidate[] {
    const others = receivers.filter((receiver) => receiver !== task.previous && !isSilent(receiver));
    const fit = this.unreserved(others.length > 0 ? others : receivers);
    return task.suspect ? fit.filter((receiver) => !this.loads.get(receiver)?.tasks) : fit;
  }

  private giveUp({ value, failures }: Task, cause: unknown): void {
    const { host, onGiveUp } = this;
    const id = this.source.id.toString();
    const tried = `${failures} attempt${failures === 1 ? '' : 's'}`;
    const report = (why: string, error: unknown): void =>
      host.fault(
        new ChanmeshError(
          'ERR_MESSAGES_LOST',
          `A message on ${id} was given up after ${tried}${why}: ${messageOf(error)}`,
          { cause: error, id, count: 1 },
        ),
      );
    this.givingUp++;
    detached(
      () =>
        void Promise.resolve()
          .then(() => (onGiveUp ? callWith(onGiveUp, value, cause) : report('', cause)))
          .catch((error: unknown) => report(', and onGiveUp failed', error))
          .finally(() => {
            this.givingUp--;
            this.wakeSoon();
          }),
    );
  }

  private wakeSoon(): void {
    if (this.waking) return;
    this.waking = true;
    this.host.clock.defer(() => {
      this.waking = false;
      this.source.wake();
    });
  }

  private closedError(): ChanmeshError {
    return new ChanmeshError('ERR_CLOSED', 'The router closed before the message was done.', {
      id: this.source.id.toString(),
    });
  }
}

function isSilent(receiver: Candidate): boolean {
  return (receiver as Target).silent === true;
}

function invalid(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
