// What a package on top needs to explain a message's way.
import type { Id, Kind, Router } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import type { Questions } from './inspection/questions.js';
import { bridgesOf, neighboursOf, questionsOf } from './mesh.js';
import type { Neighbour } from './peer/neighbour.js';
import type { MissingLink } from './peer/neighbours.js';
import { type Extent, matcherOf, overlap } from './policy/extent.js';
import { Status, Wants } from './wire/ops.js';

export type InspectedLink = Pick<Neighbour, 'link' | 'policy' | 'ingress'>;

export interface Inspector {
  readonly questions: Pick<Questions<InspectedLink>, 'ask' | 'answerer'>;
  links(): InspectedLink[];
  missingLinks(): MissingLink[];
  /** Whether a bridge of this router would take a message on the id out of the mesh. */
  isBridged(id: Id): boolean;
  /** What the peer has said of an id, whatever this end's filter says. With `'all'`, it may want any. */
  interestOf(link: InspectedLink, id: Id): 'receives' | 'all' | 'serves' | 'none';
}

/** Throws if the router is closed. */
export function inspectorOf<K extends Kind>(router: Router<K>): Inspector {
  const neighbours = neighboursOf(router);
  const { kind } = portOf(router);
  const has = (extents: readonly Extent[], id: Id): boolean =>
    extents.some((extent) => extent !== 'any' && overlap(extent, id) && matcherOf(kind, [extent])(id));
  return {
    questions: questionsOf(router) as Inspector['questions'],
    links: () => neighbours.all(),
    missingLinks: () => neighbours.missing(),
    isBridged: (id) => bridgesOf(router).some((bridge) => bridge.carries(id)),
    interestOf(link, id) {
      const neighbour = link as Neighbour;
      const { receivers, servers } = neighbour.bus.interests.asked;
      const hasBus = link.link.terms.version > 1;
      if (has(hasBus ? receivers : neighbour.announced('receiver'), id)) return 'receives';
      // While a hub is out of reach, anybody may have subscribed behind it.
      const isHub = link.link.wants(Wants.listens) || neighbour.bus.status.peerSays(Status.relay);
      if (receivers.includes('any') || (isHub && link.link.silent)) return 'all';
      return has(servers, id) ? 'serves' : 'none';
    },
  };
}
