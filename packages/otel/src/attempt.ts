import { diag } from '@opentelemetry/api';

/** Tracing must not cost a message. So what `task` throws goes to OpenTelemetry's own log, and the result is `undefined`. */
export function attempt<Result>(what: string, task: () => Result): Result | undefined {
  try {
    return task();
  } catch (error) {
    diag.error(`chanmesh could not ${what}.`, error);
    return undefined;
  }
}
