/** One line of output. */
export interface Event {
  readonly time: number;
  /** The place of its router among those that were started. */
  readonly place: number;
  readonly text: string;
  /** Whether even a block that only sets the scene shows it. */
  readonly matters?: boolean;
  /** For what a router may do with several peers at once. */
  readonly about?: { readonly kind: string; readonly peer: string | undefined };
}

/**
 * Takes chance out of the order of one instant: routers come in the order in which they were started, and one router's
 * like deeds by the names of its peers. All that concerns one link keeps its order.
 */
export function inReadingOrder(events: readonly Event[]): Event[] {
  const groups: Event[][] = [];
  for (const event of events.toSorted((a, b) => a.time - b.time || a.place - b.place)) {
    const group = groups.at(-1);
    if (group && areAlike(group[0]!, event)) group.push(event);
    else groups.push([event]);
  }
  const peerOf = ({ about }: Event) => about?.peer ?? '';
  return groups.flatMap((group) => group.sort((a, b) => peerOf(a).localeCompare(peerOf(b), 'en')));
}

function areAlike(a: Event, b: Event): boolean {
  return a.time === b.time && a.place === b.place && a.about?.kind === b.about?.kind;
}
