import { inexactNumberIn, messageOf } from '@chanmesh/router/base';

/** Reads JSON, or else text. It throws for what `chanmesh pub` refuses: broken JSON, and numbers that would change. */
export function readTypedValue(text: string): unknown {
  const trimmed = text.trim();
  let value: unknown;
  try {
    value = JSON.parse(trimmed);
  } catch (cause) {
    if (!/^'?[[{]/.test(trimmed)) return text;
    const advice = 'To send it as text, write it as a JSON string.';
    throw new Error(`This is not JSON (${messageOf(cause)}). ${advice}`, { cause });
  }
  const inexact = inexactNumberIn(trimmed);
  if (inexact === undefined) return value;
  throw new Error(`The number ${inexact} is too large to send exactly. Put it in double quotes.`);
}
