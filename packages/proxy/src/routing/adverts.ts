import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';
import type { Neighbour } from '../mesh/neighbour.js';
import { Wants } from '../mesh/ops.js';

/** What this router has told one neighbour that it wants. */
export class Adverts {
  private readonly neighbour: Neighbour;
  private flags: number | undefined;
  /** For each local receiver's id, the names it was told under. Absent until the peer has a use for them. */
  private told: Map<string, string[] | 'hidden'> | undefined;
  private readonly uses = new Map<string, number>();
  private hidden = 0;

  constructor(neighbour: Neighbour) {
    this.neighbour = neighbour;
  }

  /** Tells the peer whatever has changed, other than single receivers. */
  refresh(): void {
    const { mesh, relay, crossing, interests } = this.neighbour;
    const { receivers } = mesh;
    const relaysToBridge = relay && [...mesh.gateways].some((gateway) => gateway.relays);
    const takesAll =
      relaysToBridge ||
      (relay && mesh.relayingLinks > 1) ||
      receivers.watch('send') ||
      !crossing.translatesWants;
    // A hub that takes everything spares most of its clients the list of its receivers.
    if (!this.told && (!takesAll || mesh.confidants.has(this.neighbour) || interests.has(Wants.interests))) {
      this.told = new Map();
      for (const id of receivers.ids()) this.name(id);
    }
    const flags =
      (takesAll || this.hidden > 0 ? Wants.allOffers : 0) |
      (relaysToBridge || receivers.watch('recv') ? Wants.interests : 0) |
      (mesh.gateways.size > 0 ? Wants.bridged : 0) |
      (receivers.watch('logs') ? Wants.logs : 0) |
      // Sweeps pass by a router with one link, so it says so only once it has finished healing.
      (mesh.neighbours.size === 1 && mesh.healer.idle ? Wants.soleLink : 0);
    if (flags === this.flags) return;
    this.flags = flags;
    this.neighbour.tell(0, { op: 'wants', flags });
  }

  add(id: Id): void {
    if (this.told && this.name(id) === 'hidden') this.refresh();
  }

  delete(id: Id): void {
    const names = this.told?.get(id.toString());
    if (!names) return;
    this.told!.delete(id.toString());
    if (names === 'hidden') {
      this.hidden--;
      return this.refresh();
    }
    for (const name of names) {
      const uses = this.uses.get(name)! - 1;
      if (uses > 0) this.uses.set(name, uses);
      else if (this.uses.delete(name)) this.neighbour.tell(0, { op: 'disinterest', id: name });
    }
  }

  private name(id: Id): 'hidden' | undefined {
    const translated = this.neighbour.crossing.receiverOut(id);
    if (translated === 'hidden') {
      this.hidden++;
      this.told!.set(id.toString(), translated);
      return translated;
    }
    const names = translated.map(idToWire);
    if (names.length > 0) this.told!.set(id.toString(), names);
    for (const name of names) {
      const uses = this.uses.get(name) ?? 0;
      this.uses.set(name, uses + 1);
      if (uses === 0) this.neighbour.tell(0, { op: 'interest', id: name });
    }
    return undefined;
  }
}
