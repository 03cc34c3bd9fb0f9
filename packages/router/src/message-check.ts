import { ChanmeshError, type ErrorCode } from './errors.js';
import { headersOf, type MessageHeaders, valueOf, withHeaders } from './headers.js';
import type { Id } from './ids/id.js';
import type { ReceiverPort } from './port.js';
import { type Fault, isSystemId, type LogRecord, PRIORITIES } from './system/system-ids.js';

export type Verdict = { readonly value: unknown } | { readonly problem: string };
export type Check = (value: unknown) => Verdict | Promise<Verdict>;

type SchemaResult = Awaited<ReturnType<NonNullable<Id['schema']>['~standard']['validate']>>;

const MAX_PROBLEM_LENGTH = 500;

/** No validator says whether it transforms, so every refusal by an id's schema carries this. */
export const IF_IT_TRANSFORMS =
  'If the schema transforms values, its output was sent where its input is expected: send on an id without the schema, or let the schema take its own output too.';

/** What a message from another router must pass before this receiver gets it. */
export function checkFor({ id, duplex }: Pick<ReceiverPort, 'id' | 'duplex'>): Check | undefined {
  if (isSystemId(id)) return id.value === 'log' ? checkLog : checkFault;
  const { schema } = id;
  if (!schema || duplex) return undefined;
  return (message) => {
    const result = schema['~standard'].validate(valueOf(message));
    const headers = headersOf(message);
    if (!('then' in result)) return verdictOf(result, headers);
    return Promise.resolve(result).then((later) => verdictOf(later, headers));
  };
}

/** The fault for a message that `DeliveryQueue` rejects. */
export function undeliverable(on: Id, code: ErrorCode, why: string): ChanmeshError {
  const id = on.toString();
  return new ChanmeshError(code, `A message on ${id} was not delivered, as it ${why}`, { id, count: 1 });
}

function verdictOf(result: SchemaResult, headers: MessageHeaders | undefined): Verdict {
  if (!result.issues) return { value: withHeaders(result.value, headers) };
  const problems = result.issues.slice(0, 3).map(({ message, path = [] }) => {
    const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
    return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
  });
  return { problem: `${problems.join('; ').slice(0, MAX_PROBLEM_LENGTH)}. ${IF_IT_TRANSFORMS}` };
}

function checkLog(value: unknown): Verdict {
  const { priority, source, info, timestamp } = (valueOf(value) ?? {}) as LogRecord;
  if (!PRIORITIES.includes(priority) || typeof source !== 'string' || typeof timestamp !== 'number') {
    return { problem: 'it is not a log record' };
  }
  return { value: { priority, source, info, timestamp } };
}

/** JSON turns an Error into a plain object; a receiver of faults gets an Error whatever the codec. */
function checkFault(value: unknown): Verdict {
  const { source, error, timestamp } = (valueOf(value) ?? {}) as Partial<Fault>;
  if (typeof source !== 'string' || typeof error?.message !== 'string' || typeof timestamp !== 'number') {
    return { problem: 'it is not a fault' };
  }
  if (Object.prototype.toString.call(error) === '[object Error]')
    return { value: { source, error, timestamp } };
  const revived = Object.defineProperties(new Error(error.message), Object.getOwnPropertyDescriptors(error));
  return { value: { source, error: revived, timestamp } };
}
