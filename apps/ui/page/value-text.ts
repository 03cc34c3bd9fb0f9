import { printable } from '@chanmesh/router/base';

/** Values can share parts, so a small message may stand for a vast text. */
export const MAX_VALUE_TEXT = 100_000;
const MAX_DEPTH = 200;

export interface ValueText {
  readonly text: string;
  /** Whether the text has all of the value. Two whole texts are equal only if their values are. */
  readonly whole: boolean;
}

/** A value as JSON, with what JSON lacks written as in JavaScript. With `indented`, it takes several lines. */
export function valueText(value: unknown, layout: 'compact' | 'indented' = 'compact'): ValueText {
  const writer = new Writer(layout);
  writer.value(value, 0);
  return { text: writer.text.slice(0, MAX_VALUE_TEXT), whole: writer.whole };
}

class Writer {
  text = '';
  private tooDeep = false;

  constructor(private readonly layout: 'compact' | 'indented') {}

  get whole(): boolean {
    return !this.tooDeep && this.text.length <= MAX_VALUE_TEXT;
  }

  value(value: unknown, depth: number): void {
    if (typeof value === 'string')
      this.text += printable(JSON.stringify(value.slice(0, MAX_VALUE_TEXT - this.text.length + 1)));
    else if (typeof value === 'bigint') this.text += `${value}n`;
    else if (typeof value !== 'object' || value === null)
      this.text += Object.is(value, -0) ? '-0' : String(value);
    else if (depth < MAX_DEPTH) this.object(value, depth);
    else this.tooDeep = true;
  }

  private object(value: object, depth: number): void {
    const item = (part: unknown): void => this.value(part, depth + 1);
    const pair = ([key, part]: [unknown, unknown]): void => {
      item(key);
      this.text += this.layout === 'compact' ? ':' : ': ';
      item(part);
    };
    if (Array.isArray(value)) this.list('[', value, item, ']', depth);
    else if (value instanceof Set) this.list('Set[', value, item, ']', depth);
    else if (value instanceof Map) this.list('Map{', value as Map<unknown, unknown>, pair, '}', depth);
    else if (value instanceof Date) this.text += `Date(${value.toJSON() ?? 'invalid'})`;
    else if (value instanceof RegExp) this.text += printable(String(value));
    else if (value instanceof Error) this.list('Error{', fieldsOfError(value), pair, '}', depth);
    else if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) this.binary(value);
    else this.list('{', Object.entries(value), pair, '}', depth);
  }

  private list<T>(
    open: string,
    parts: Iterable<T>,
    write: (part: T) => void,
    close: string,
    depth: number,
  ): void {
    const lineAt = (level: number): string => (this.layout === 'compact' ? '' : `\n${'  '.repeat(level)}`);
    let isEmpty = true;
    this.text += open;
    for (const part of parts) {
      if (!this.whole) return;
      this.text += (isEmpty ? '' : ',') + lineAt(depth + 1);
      isEmpty = false;
      write(part);
    }
    if (this.whole) this.text += (isEmpty ? '' : lineAt(depth)) + close;
  }

  private binary(value: ArrayBuffer | ArrayBufferView): void {
    const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
    const numbers =
      value instanceof ArrayBuffer
        ? new Uint8Array(value)
        : value instanceof DataView
          ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
          : (value as Uint8Array);
    this.text += `${kind}(${numbers.length})[${numbers.subarray(0, MAX_VALUE_TEXT / 2).join()}]`;
  }
}

function fieldsOfError(error: Error): [string, unknown][] {
  const { name, message, cause } = error;
  return Object.entries({ ...error, name, message, ...(cause !== undefined && { cause }) });
}
