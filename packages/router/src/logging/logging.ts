import type { Subscription } from '../channels/subscription.js';
import { checkChoice, checkKeys } from '../errors.js';
import { type Id, type Kind, restamp } from '../ids/id.js';
import type { PathKind } from '../ids/path.js';
import { type Address, portOf, type Router } from '../router.js';
import { formatLog, printLine } from '../system/print.js';
import { checkSource, type LogRecord, PRIORITIES, type Priority, systemIds } from '../system/system-ids.js';

/** Publishes log records on `sys.log`, or on `id`. */
export class Logger<K extends Kind = PathKind> {
  readonly #publish: (priority: Priority, info: unknown) => void;

  /** `source` names the logger in each record. `id` defaults to `sys.log`. */
  constructor(router: Router<K>, source: string, id: NoInfer<Address<LogRecord, K>> = systemIds.log) {
    portOf(router);
    checkSource(source);
    this.#publish = (priority, info) => router.publish(id, { priority, source, info, timestamp: Date.now() });
  }

  /** Publishes `info`, stamped with the time. An unknown priority throws `ERR_INVALID_ARGUMENT`. */
  log(priority: Priority, info: unknown): void {
    this.#publish(checkChoice('priority', priority, PRIORITIES), info);
  }

  /** `log` with the priority `'debug'`. */
  debug(info: unknown): void {
    this.#publish('debug', info);
  }

  /** `log` with the priority `'info'`. */
  info(info: unknown): void {
    this.#publish('info', info);
  }

  /** `log` with the priority `'warn'`. */
  warn(info: unknown): void {
    this.#publish('warn', info);
  }

  /** `log` with the priority `'error'`. It raises no fault: `FaultRaiser` does that. */
  error(info: unknown): void {
    this.#publish('error', info);
  }
}

/** Which records a `LogSink` writes, and where. */
export interface LogSinkOptions<K extends Kind = PathKind> {
  /** Default `sys.log`. */
  readonly id?: Address<LogRecord, K>;
  /** Without `id`: this router's logs alone, or also those that its peers share (the default). */
  readonly scope?: 'local' | 'global';
  /** The least priority to write. Default `'debug'`. */
  readonly priority?: Priority;
  /** Gets one line, free of control characters, for each record. Default: standard error. */
  readonly write?: (line: string, record: LogRecord) => unknown;
}

/** Writes log records as lines until it is closed. */
export class LogSink<K extends Kind = PathKind> {
  readonly #subscription: Subscription;

  /**
   * Subscribes at once. Throws `ERR_INVALID_ARGUMENT` for an unknown option, and `ERR_CLOSED` if the router is
   * closed.
   */
  constructor(router: Router<K>, options: NoInfer<LogSinkOptions<K>> = {}) {
    checkKeys('the options of a LogSink', options, ['id', 'scope', 'priority', 'write']);
    const { write = printLine } = options;
    const scope = checkChoice('scope', options.scope ?? 'global', ['local', 'global']);
    const least = PRIORITIES.indexOf(checkChoice('priority', options.priority ?? 'debug', PRIORITIES));
    const id = options.id ?? restamp(systemIds.log, { scope }, 'local');
    this.#subscription = router.subscribe(id as Id<LogRecord, K>, (record) =>
      PRIORITIES.indexOf(record.priority) >= least ? write(formatLog(record), record) : undefined,
    );
  }

  /** Stops writing. Closing again does nothing. */
  close(): void {
    this.#subscription.close();
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
