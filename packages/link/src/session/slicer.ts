const SMALLEST = 256;
/** What a connection of unknown speed is trusted to carry within a heartbeat. */
const MODEST = 4096;
/** A cut loses the slice under way, so a young connection's slices are a small share of what it has carried. */
const SHARE_OF_WRITTEN = 1 / 8;
const SLICES_PER_BEAT = 64;

/**
 * Cuts up the writes to a framed connection. Its other end sees nothing of a chunk until all of it has come, so a
 * large one looks like silence on a slow line, and never arrives on one that is often cut.
 */
export class Slicer {
  private written = 0;
  /** Bytes acknowledged since the last beat, and in the period before. */
  private acknowledged = 0;
  private acknowledgedBefore = 0;

  slice(chunks: readonly Uint8Array[]): readonly Uint8Array[] {
    if (chunks.length === 1 && chunks[0]!.length <= SMALLEST) {
      this.written += chunks[0]!.length;
      return chunks;
    }
    const proven = Math.max(this.acknowledged, this.acknowledgedBefore) / SLICES_PER_BEAT;
    const slices = [];
    for (const chunk of chunks) {
      for (let at = 0; at < chunk.length;) {
        const size = Math.floor(
          Math.max(SMALLEST, Math.min(MODEST, this.written * SHARE_OF_WRITTEN), proven),
        );
        const slice = at === 0 && chunk.length <= size ? chunk : chunk.subarray(at, at + size);
        slices.push(slice);
        at += slice.length;
        this.written += slice.length;
      }
    }
    return slices;
  }

  countAcknowledged(bytes: number): void {
    this.acknowledged += bytes;
  }

  beat(): void {
    this.acknowledgedBefore = this.acknowledged;
    this.acknowledged = 0;
  }
}
