import { meshNameOf } from '@chanmesh/proxy';
import { IdPolicy, type InspectedLink, type Inspector, inspectorOf } from '@chanmesh/proxy/extension';
import { type Id, type Router } from '@chanmesh/router';
import { portOf, type RouterPort, typeClash } from '@chanmesh/router/extension';
import { acrossLink } from './discretion.js';
import {
  type DetailedExplanation,
  type DetailedStep,
  isObstacle,
  type Outcome,
  type Question,
  readAnswer,
  shorten,
  withoutDoubles,
} from './explain-steps.js';
import { REPORT_PATH } from './report.js';

/** How many of the latest visits are remembered, so that a question which comes by two ways is counted once. */
const REMEMBERED = 1024;

type Details = Omit<DetailedStep, 'router' | 'meshName' | 'id' | 'outcome'>;

/** One question at one router. */
interface Visit extends Omit<Question, 'id' | 'type'> {
  readonly id: Id;
  readonly from?: InspectedLink;
}

/** Says what one router would do with a published message, and asks the neighbours that the message could reach. */
export class Explainer {
  private readonly port: RouterPort;
  private readonly inspector: Inspector;
  private readonly meshName: string;
  private readonly visited = new Set<string>();

  constructor(router: Router) {
    this.inspector = inspectorOf(router);
    this.port = portOf(router);
    this.meshName = meshNameOf(router);
  }

  explain(id: Id, serial: string, then: (explanation: DetailedExplanation) => void): void {
    this.visit({ id, serial, path: [] }, (whole) => then(shorten(withoutDoubles(whole))));
  }

  /** Unless it may tell the `whole` way, it answers only if the link that the question came by stops the message. */
  answer(
    question: Question,
    from: InspectedLink,
    whole: boolean,
    then: (answer: DetailedExplanation) => void,
  ): void {
    const { policy, ingress, link } = from;
    if (question.id.length > ingress.limits.idLength) return;
    const theirs = ingress.readName(question.id, question.type);
    if (theirs.isPattern) return;
    const id = policy.senderIn(theirs);
    const reply = (part: DetailedExplanation): void =>
      then(shorten(acrossLink(part, (report) => policy.senderOut(report))));
    const stop = (outcome: Outcome, here: Id): void =>
      reply({ receivers: 0, steps: [this.step(here, outcome, detailsOf(from, 'inward'))], omitted: 0 });
    if (!id) {
      const renamed = policy.translatesWants ? policy.receiverIn(theirs)[0] : undefined;
      return stop(policy.filters ? 'blocked' : 'outside-mount', renamed ?? theirs);
    }
    if (!whole) return;
    if (question.path.length > ingress.limits.hops) return stop('too-far', id);
    // Who receives an id is not named to a peer from which a filter hides that id.
    if (policy.blocks('blockOutward', id)) return stop('hidden', id);
    const path = [...question.path.slice(0, -1), link.terms.peer.router];
    this.visit({ ...question, path, id, from }, reply);
  }

  private visit(visit: Visit, then: (explanation: DetailedExplanation) => void): void {
    const { id, serial, from } = visit;
    const fresh = this.isFirst('receivers', visit);
    const relays = from?.link.relays ?? true;
    const own = fresh && id.scope !== 'remote' ? this.ownSteps(id, from !== undefined) : [];
    const links =
      relays && id.scope !== 'local' && this.isFirst('links', visit)
        ? this.inspector.links().filter(({ link }) => !visit.path.includes(link.terms.peer.router))
        : [];
    const questions = new Map<InspectedLink, string>();
    const path = [...visit.path, this.meshName];
    for (const to of links) {
      const name = !from || to.link.relays ? to.policy.senderOut(id) : undefined;
      if (name) questions.set(to, JSON.stringify({ serial, id: name.toString(), type: id.type, path }));
    }
    this.inspector.questions.ask(questions, (answers) => {
      const isOnlyWay = !from && this.inspector.links().length === 1;
      const parts = links.map((to) => {
        const answer = readAnswer(answers.get(to));
        const here = answer && acrossLink(answer, (report) => to.policy.senderIn(report));
        return this.beyond(visit, to, questions.has(to), isOnlyWay, here);
      });
      const steps = [
        ...own,
        ...parts.flatMap((part) => part.steps),
        ...(fresh && relays && id.scope !== 'local' ? this.otherSteps(visit) : []),
      ];
      const ends = !steps.some(
        (step) => step.outcome === 'delivered' || step.outcome === 'forwarded' || isObstacle(step),
      );
      if (fresh && ends)
        steps.push(
          relays ? this.step(id, 'no-receiver') : this.step(id, 'not-relayed', detailsOf(from!, 'inward')),
        );
      const sum = (key: 'receivers' | 'omitted'): number =>
        Math.min(
          Number.MAX_SAFE_INTEGER,
          parts.reduce((total, part) => total + part[key], 0),
        );
      then({ receivers: (own[0]?.receivers ?? 0) + sum('receivers'), steps, omitted: sum('omitted') });
    });
  }

  /** A delivery comes first. Other routers are told nothing of receivers whose scope is local. */
  private ownSteps(id: Id, remote: boolean): DetailedStep[] {
    const outcomes = this.port.receiversOf(id).flatMap((receiver): Outcome[] => {
      if (receiver.id.scope === (remote ? 'local' : 'remote')) return [];
      return [receiver.duplex ? 'only-served' : typeClash(id, receiver.id) ? 'type-mismatch' : 'delivered'];
    });
    const receivers = outcomes.filter((outcome) => outcome === 'delivered').length;
    const steps = receivers > 0 ? [this.step(id, 'delivered', { receivers })] : [];
    if (outcomes.includes('type-mismatch')) steps.push(this.step(id, 'type-mismatch'));
    if (outcomes.includes('only-served') && receivers === 0) steps.push(this.step(id, 'only-served'));
    if (id.scope === 'local' && this.inspector.links().length > 0) steps.push(this.step(id, 'local-only'));
    return steps;
  }

  /** What happens at one link, and behind it. A peer that has asked for the id and does not answer counts as one receiver. */
  private beyond(
    { id, from }: Visit,
    to: InspectedLink,
    crosses: boolean,
    isOnlyWay: boolean,
    answer: DetailedExplanation | undefined,
  ): DetailedExplanation {
    const { link, policy } = to;
    const interest = this.inspector.interestOf(to, id);
    const wanted = interest === 'all' ? undefined : interest === 'receives';
    const nothing = { receivers: 0, steps: [], omitted: 0 };
    const only = (outcome: Outcome, more?: Details): DetailedExplanation => ({
      ...nothing,
      steps: [this.step(id, outcome, { ...detailsOf(to, 'outward'), wanted, ...more })],
    });
    if (!crosses)
      return from && !link.relays && wanted === false
        ? nothing
        : only(whyNot(policy, id, !from || link.relays));
    if (answer) {
      // A way that nothing wants is worth telling only if it is the asker's only one, the id names its mount, or
      // something stands in it.
      const aimed = wanted !== false || policy.mountPrefix !== undefined || isOnlyWay;
      if (!aimed && answer.receivers === 0 && !answer.steps.some(isObstacle)) return nothing;
      return { ...answer, steps: [...only('forwarded', { answered: true }).steps, ...answer.steps] };
    }
    if (link.silent || link.state !== 'open')
      return only('link-down', policy.mountPrefix !== undefined && !wanted ? { wanted: undefined } : {});
    if (interest === 'serves') return only('only-served', { wanted: undefined });
    return interest === 'none'
      ? nothing
      : { ...only('forwarded', { answered: false }), receivers: Number(wanted ?? 0) };
  }

  /** For a bridge, and for the links that this router is set up to have and does not. */
  private otherSteps({ id, from }: Visit): DetailedStep[] {
    const { inspector } = this;
    const steps = inspector.missingLinks().flatMap(({ peerName, options }) => {
      const policy = new IdPolicy(this.port, 'a link', options);
      const link = options.name ?? peerName ?? policy.mountPrefix;
      const crosses = !(from && options.relay === false) && policy.senderOut(id);
      return crosses ? this.step(id, 'link-down', { link, direction: 'outward' }) : [];
    });
    const bridge = { link: 'NATS', direction: 'outward', answered: false } as const;
    return inspector.isBridged(id) ? [...steps, this.step(id, 'forwarded', bridge)] : steps;
  }

  private isFirst(part: string, { serial, id }: Visit): boolean {
    const { visited } = this;
    const key = `${part} ${serial} ${id.toString()}`;
    if (visited.has(key)) return false;
    if (visited.add(key).size > REMEMBERED) visited.delete(visited.values().next().value!);
    return true;
  }

  private step(id: Id, outcome: Outcome, details?: Details): DetailedStep {
    const { meshName } = this;
    const report = `${REPORT_PATH}/${meshName}`;
    return { router: this.port.name ?? meshName, meshName, report, id: id.toString(), outcome, ...details };
  }
}

function detailsOf({ link, policy }: InspectedLink, direction: 'inward' | 'outward'): Details {
  const { name, peer } = link.terms;
  return { link: name ?? peer.name ?? peer.router, peer: peer.router, direction, mount: policy.mountPrefix };
}

/** Why an id does not go out by a link. A translator that gives it no name counts as a mount. */
function whyNot(policy: IdPolicy, id: Id, relays: boolean): Outcome {
  if (!policy.underMount(id)) return 'outside-mount';
  if (!relays) return 'not-relayed';
  return policy.blocks('blockOutward', id) ? 'blocked' : 'outside-mount';
}
