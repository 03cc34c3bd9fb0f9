import type { ByteReader } from '../bytes.js';

const SMALLEST_SLAB = 512;
const LARGEST_SLAB = 128 * 1024;
/** A slab grows past this only for large chunks, or a hub would keep the largest for every client that trickles. */
const MODEST_SLAB = 4096;

const POOL_SIZE = 8192;
const LARGEST_POOLED = 512;

export const NO_BYTES = new Uint8Array(0);

const nodeBuffer = (globalThis as { Buffer?: { allocUnsafeSlow?(size: number): Uint8Array } }).Buffer;

/** Memory that the caller will fill to the last byte, so it need not be zeroed first. */
export function allocate(size: number): Uint8Array {
  return nodeBuffer?.allocUnsafeSlow
    ? new Uint8Array(nodeBuffer.allocUnsafeSlow(size).buffer)
    : new Uint8Array(size);
}

export function copyOf(bytes: Uint8Array, start = 0, end = bytes.length): Uint8Array {
  const copy = allocate(end - start);
  copy.set(bytes.subarray(start, end));
  return copy;
}

/** Short copies of all links share a buffer, as in Node's own pool. It is small, since any one of them keeps it alive. */
const pool = { bytes: NO_BYTES, used: 0 };

/** Has a reader of borrowed bytes go on in a copy of what it has left. */
export function keep(reader: ByteReader): void {
  const { buffer, position, remaining } = reader;
  if (remaining > LARGEST_POOLED) return void reader.reset(copyOf(buffer, position, reader.end));
  if (pool.used + remaining > pool.bytes.length) [pool.bytes, pool.used] = [new Uint8Array(POOL_SIZE), 0];
  const { bytes, used } = pool;
  for (let index = 0; index < remaining; index++) bytes[used + index] = buffer[position + index]!;
  reader.reset(bytes, used, (pool.used += remaining));
}

export function concat(chunks: readonly Uint8Array[], size: number): Uint8Array {
  if (chunks.length === 1) return chunks[0]!;
  const whole = allocate(size);
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}

/**
 * Append-only memory from which many small chunks are cut, since an array of their own would cost more than
 * their content. Each link has its own: a shared one would let a stalled link pin everybody's bytes.
 */
export class Slab {
  bytes = NO_BYTES;
  /** Where the chunk being written starts and ends. */
  start = 0;
  end = 0;
  private largestChunk = 0;

  get spare(): number {
    return this.bytes.length - this.end;
  }

  fits(size: number): boolean {
    return this.end + size <= this.bytes.length;
  }

  /** Moves to new memory with room for `size` bytes. Cut the current chunk first. */
  renew(size: number): void {
    const most = Math.min(LARGEST_SLAB, Math.max(MODEST_SLAB, this.largestChunk * 2));
    const usual = Math.min(most, Math.max(SMALLEST_SLAB, this.bytes.length * 2));
    this.largestChunk = 0;
    this.bytes = new Uint8Array(Math.max(size, usual));
    this.start = this.end = 0;
  }

  /** Leaves room for bytes that are written later. */
  skip(size: number): void {
    this.end += size;
  }

  uint(value: number): void {
    const { bytes } = this;
    while (value > 0x7f) {
      bytes[this.end++] = (value & 0x7f) | 0x80;
      value = Math.floor(value / 0x80);
    }
    bytes[this.end++] = value;
  }

  /** Appends the first `size` bytes of `source`. */
  copy(source: Uint8Array, size: number): void {
    const { bytes, end } = this;
    if (size <= 64) for (let index = 0; index < size; index++) bytes[end + index] = source[index]!;
    else bytes.set(size === source.length ? source : source.subarray(0, size), end);
    this.end = end + size;
  }

  cut(): Uint8Array {
    const chunk = this.bytes.subarray(this.start, this.end);
    if (chunk.length > this.largestChunk) this.largestChunk = chunk.length;
    this.start = this.end;
    return chunk;
  }

  /** Lets go of the memory, unless a chunk is being written. */
  trim(): void {
    if (this.start !== this.end) return;
    this.bytes = NO_BYTES;
    this.start = this.end = 0;
  }
}
