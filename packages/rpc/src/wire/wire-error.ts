import { ChanmeshError, type ErrorCode, messageOf } from '@chanmesh/router/base';
import { addFields, type FieldLimits, plainFieldsOf } from './error-fields.js';

/** An error as plain data. */
export interface WireError {
  readonly name: string;
  readonly message: string;
  readonly code?: string | number;
  /** The id that a ChanmeshError concerns. */
  readonly id?: string;
  readonly cause?: WireError | { readonly value: unknown };
  /** Its other fields, such as `status`. */
  readonly fields?: Readonly<Record<string, unknown>>;
}

const MAX_TEXT = 16_384;
const MAX_CAUSES = 8;

/** How much of an error is described. */
interface Detail {
  readonly text: number;
  readonly causes: number;
  /** What goes for a cause that is not an error. */
  readonly value: (cause: unknown) => unknown;
  readonly fields?: FieldLimits;
}

const asText = (cause: unknown): string => messageOf(cause).slice(0, MAX_TEXT);
const FULL: Detail = {
  text: MAX_TEXT,
  causes: MAX_CAUSES,
  value: (cause) => cause,
  fields: { beyondJson: true, depth: 32, size: 100_000 },
};
const SMALL_FIELDS: FieldLimits = { beyondJson: false, depth: 8, size: 1000 };
/** From the fullest to the plainest, so that one field that a link refuses does not take the others with it. */
const DETAILS: readonly Detail[] = [
  FULL,
  { ...FULL, fields: SMALL_FIELDS },
  { ...FULL, value: asText, fields: SMALL_FIELDS },
  { ...FULL, value: asText, fields: { ...SMALL_FIELDS, depth: 0, size: 8 } },
  { text: 200, causes: 0, value: asText },
];

const CLASSES = new Map<string, new (message: string) => Error>(
  [TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError].map((type) => [type.name, type]),
);

/** Also true of errors from another realm. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** Describes anything thrown, and never throws. A cause that is not an error goes as it is. */
export function errorToWire(thrown: unknown): WireError {
  return describe(thrown, FULL, FULL.causes);
}

/** Ever plainer descriptions of `thrown`, for when a link refuses the one before. */
export function* wireFormsOf(thrown: unknown): Iterable<WireError> {
  for (const detail of DETAILS) yield describe(thrown, detail, detail.causes);
}

function describe(thrown: unknown, detail: Detail, causes: number): WireError {
  const length = detail.text;
  const wire: { -readonly [Key in keyof WireError]: WireError[Key] } = {
    name: 'Error',
    message: messageOf(thrown).slice(0, length),
  };
  try {
    const { name, code, id, cause } = Object(thrown) as Record<string, unknown>;
    if (typeof name === 'string') wire.name = name.slice(0, length);
    if (typeof code === 'string') wire.code = code.slice(0, length);
    else if (Number.isFinite(code)) wire.code = code as number;
    if (name === 'ChanmeshError' && typeof id === 'string') wire.id = id.slice(0, length);
    const reason = isError(thrown) ? cause : thrown;
    if (reason !== undefined && causes > 0) {
      wire.cause = isError(reason) ? describe(reason, detail, causes - 1) : { value: detail.value(reason) };
    }
    const fields = detail.fields && isError(thrown) && plainFieldsOf(thrown, detail.fields);
    if (fields) wire.fields = fields;
  } catch {
    // A getter threw. What was read before it still goes.
  }
  return wire;
}

/** Makes an error of whatever a peer sent for one. It has `remote: true`. */
export function errorFromWire(wire: unknown): Error {
  return Object.assign(rebuild(wire, MAX_CAUSES), { remote: true });
}

function rebuild(wire: unknown, causes: number): Error {
  const { name, message, code, id, cause, fields } = Object(wire) as Record<string, unknown>;
  const text = textOf(message) ?? 'The other end failed and gave no reason.';
  const type = textOf(name) ?? 'Error';
  let error: Error;
  if (type === 'ChanmeshError' && typeof code === 'string') {
    error = new ChanmeshError(textOf(code) as ErrorCode, text, { id: textOf(id) });
  } else {
    error = new (CLASSES.get(type) ?? Error)(text);
    if (error.name !== type) hide(error, 'name', type);
    if (typeof code === 'string' || typeof code === 'number')
      Object.assign(error, { code: textOf(code) ?? code });
  }
  if (typeof cause === 'object' && cause !== null && causes > 0) {
    hide(
      error,
      'cause',
      'message' in cause ? rebuild(cause, causes - 1) : (cause as { value?: unknown }).value,
    );
  }
  addFields(error, fields);
  return error;
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value.slice(0, MAX_TEXT) : undefined;
}

function hide(error: Error, key: string, value: unknown): void {
  Object.defineProperty(error, key, { value, writable: true, configurable: true });
}
