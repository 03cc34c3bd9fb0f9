import { isUtf8 } from 'node:buffer';
import { type Failure, mistake } from '../failure.js';

export interface Line {
  readonly text: string;
  readonly number: number;
}

/**
 * The lines of a text as people save it: UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
 * Other encodings cannot be told apart, so the first line that shows one is refused.
 */
export async function* readLines(
  chunks: AsyncIterable<Buffer>,
  source: string,
  longestLine: number,
): AsyncGenerator<Line> {
  let number = 1;
  // Held as one character a byte, so that a line is decoded only when it is whole.
  let partial = '';
  let afterReturn = false;
  const refuse = (problem: string): Failure => mistake(`${source}:${number}: ${problem}`);
  const take = (): Line => {
    const bytes = Buffer.from(partial, 'latin1');
    if (!isUtf8(bytes) || bytes.includes(0)) {
      throw refuse('This is not UTF-8 or UTF-16 text. Save it as UTF-8, or convert it with iconv.');
    }
    partial = '';
    // Files that were joined have a mark on a later line, and DOS tools end a file with Ctrl-Z.
    // eslint-disable-next-line no-control-regex
    return { text: bytes.toString().replace(/^\ufeff+|^\x1a$/, ''), number: number++ };
  };

  for await (const chunk of asUtf8(chunks)) {
    if (chunk.length === 0) continue;
    const pieces = chunk.toString('latin1', afterReturn && chunk[0] === 0x0a ? 1 : 0).split(/\r\n?|\n/);
    afterReturn = chunk.at(-1) === 0x0d;
    for (const [index, piece] of pieces.entries()) {
      if (index > 0) yield take();
      partial += piece;
      if (partial.length > longestLine) throw refuse(`A line can have at most ${longestLine} bytes.`);
    }
  }
  if (partial !== '') yield take();
}

/** All of a text, with \n between its lines. */
export async function readText(chunks: AsyncIterable<Buffer>, source: string, most: number): Promise<string> {
  const lines: string[] = [];
  let size = -1;
  for await (const { text } of readLines(chunks, source, most)) {
    size += Buffer.byteLength(text) + 1;
    if (size > most) throw mistake(`${source} can have at most ${most} bytes.`);
    lines.push(text);
  }
  return lines.join('\n');
}

/** A whole text that is at hand, or `undefined` if it has none of the encodings that `readLines` takes. */
export function decodeText(bytes: Buffer): string | undefined {
  const converted = converterFor(bytes)(bytes);
  return isUtf8(converted) && !converted.includes(0) ? converted.toString() : undefined;
}

const NOT_UTF8 = Buffer.of(0xff);

async function* asUtf8(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head = Buffer.alloc(0);
  let convert: ((chunk?: Buffer) => Buffer) | undefined;
  for await (const chunk of chunks) {
    if (convert) yield convert(chunk);
    else if ((head = Buffer.concat([head, chunk])).length >= 2) yield (convert = converterFor(head))(head);
  }
  yield convert ? convert() : head;
}

/** Text has no NUL, so one in the first two bytes is half of a UTF-16 character. */
function converterFor([first, second]: Buffer): (chunk?: Buffer) => Buffer {
  const bigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const littleEndian = second === 0 || (first === 0xff && second === 0xfe);
  if (!bigEndian && !littleEndian) return (chunk) => chunk ?? Buffer.alloc(0);
  const decoder = new TextDecoder(bigEndian ? 'utf-16be' : 'utf-16le', { fatal: true });
  return (chunk) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      // Ends the line in a way that its reader refuses.
      return Buffer.concat([NOT_UTF8, Buffer.from('\n')]);
    }
  };
}
