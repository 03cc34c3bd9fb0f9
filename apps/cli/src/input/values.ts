import { inexactNumberIn, messageOf } from '@chanmesh/router/base';
import { mistake } from '../failure.js';

/** Above any usual hub's `limits.messageSize`, so that the hub's limit is the one that applies. */
export const LARGEST_VALUE = 64 * 2 ** 20;

/** Reads a value in a form that `--as` names. `where` says in errors what is being read. */
export function parseValue(text: string, form: string | undefined, where: string): unknown {
  if (form === 'text') return text;
  const trimmed = text.trim();
  // What starts as JSON and is broken is a slip, and must not pass for text.
  const mustBeJson = form === 'json' || /^'?[[{]/.test(trimmed);
  if (!mustBeJson && !/^["\d-]|^(true|false|null)$/.test(trimmed)) return text;
  let value: unknown;
  try {
    value = JSON.parse(trimmed);
  } catch (thrown) {
    if (!mustBeJson) return text;
    throw mistake(`${where}: This is not JSON (${messageOf(thrown)}). To send it as it is, add --as text.`);
  }
  const inexact = inexactNumberIn(trimmed);
  if (inexact === undefined) return value;
  throw mistake(`${where}: The number ${inexact} is too large to send exactly. Put it in double quotes.`);
}
