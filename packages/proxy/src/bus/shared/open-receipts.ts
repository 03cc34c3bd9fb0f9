import { Queue } from '@chanmesh/router/base';
import type { Receipt } from './receipt.js';

/** The receipts of one source's batches that may still be open, and that nobody has waited for yet. */
export class OpenReceipts {
  private readonly receipts = new Queue<Receipt>();

  add(receipt: Receipt): void {
    const { receipts } = this;
    while (receipts.length > 0 && receipts.first.stage !== 'open') receipts.shift();
    receipts.push(receipt);
  }

  /** Somebody now waits for them all. */
  hurry(): void {
    while (this.receipts.length > 0) this.receipts.shift().hurry();
  }
}
