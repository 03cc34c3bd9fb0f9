import { MeshModel } from '../page/mesh-model.js';
import type { LinkReport, ReportedLink } from '../src/index.js';

export const PAGE = 'page';

export function linkTo(
  router: string,
  changes: Partial<ReportedLink> & { rate?: number } = {},
): ReportedLink {
  const { rate = 0, ...rest } = changes;
  const [sent, received] = [rate, 0].map((messages) => ({ messages, bytes: 0 }));
  const peer = { router, name: router };
  return { number: 1, peer, transport: 'tcp', state: 'open', sent: sent!, received: received!, ...rest };
}

export function linksTo(prefix: string, count: number, changes?: Partial<ReportedLink>) {
  return Array.from({ length: count }, (_, index) => linkTo(`${prefix}${index}`, changes));
}

export function hear(
  model: MeshModel,
  router: string,
  links: ReportedLink[],
  at = 0,
  more?: Partial<LinkReport>,
) {
  model.add({ router, prefix: '', at, report: { name: router, interval: 1000, omitted: 0, links, ...more } });
}

/** A model of a page that is linked to `hub`. */
export function modelOfPage() {
  const model = new MeshModel(PAGE);
  hear(model, PAGE, [linkTo('hub')]);
  return model;
}
