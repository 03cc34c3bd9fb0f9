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

  constructor(router: Router<K>, source: string, id: NoInfer<Address<LogRecord, K>> = systemIds.log) {
    portOf(router);
    checkSource(source);
    this.#publish = (priority, info) => router.publish(id, { priority, source, info, timestamp: Date.now() });
  }

  log(priority: Priority, info: unknown): void {
    this.#publish(checkChoice('priority', priority, PRIORITIES), info);
  }

  debug(info: unknown): void {
    this.#publish('debug', info);
  }

  info(info: unknown): void {
    this.#publish('info', info);
  }

  warn(info: unknown): void {
    this.#publish('warn', info);
  }

  error(info: unknown): void {
    this.#publish('error', info);
  }
}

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

  close(): void {
    this.#subscription.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
