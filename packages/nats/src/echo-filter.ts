/** The streams that this bridge broadcasts, by the head of their stamps. The server sends those back to it too. */
export class EchoFilter {
  private readonly owners = new Map<string, object>();

  /** A stream may get a new outlet while its old one is closing, and then belongs to the new one. */
  add(head: string, owner: object): void {
    this.owners.set(head, owner);
  }

  delete(head: string, owner: object): void {
    if (this.owners.get(head) === owner) this.owners.delete(head);
  }

  has(head: string): boolean {
    return this.owners.has(head);
  }
}
