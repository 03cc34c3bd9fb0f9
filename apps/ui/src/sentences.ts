// The page shows these too, so this imports nothing of Node.
import { printable } from '@chanmesh/router/base';
import { type DetailedExplanation, type DetailedStep, goesOnUnseen, isObstacle } from './explain-steps.js';

/** How many steps of one outcome are spelt out. */
const MOST_OF_A_KIND = 5;
const LONGEST_NAME = 200;

/** An explanation in words: the verdict first, and then what else is worth knowing. */
export function sentencesOf({ receivers, steps, omitted }: DetailedExplanation): string[] {
  const obstacles = steps.filter(isObstacle).sort((a, b) => Number(b.wanted ?? 0) - Number(a.wanted ?? 0));
  const unknown = steps.filter((step) => goesOnUnseen(step) && !step.wanted);
  const sentences = [
    ...(receivers > 0 ? [delivery(receivers, steps)] : []),
    ...spell([...obstacles, ...unknown]),
  ];
  if (sentences.length === 0) sentences.push(...deadEnds(steps));
  if (steps.some((step) => goesOnUnseen(step) && step.wanted))
    sentences.push('A router that does not reveal its links may yet stop it with a filter of its own.');
  if (omitted > 0) sentences.push(`${omitted} more steps are left out.`);
  return sentences;
}

function delivery(receivers: number, steps: readonly DetailedStep[]): string {
  const silent = steps.filter((step) => goesOnUnseen(step) && step.wanted);
  const places = [
    ...steps.filter(({ outcome }) => outcome === 'delivered').map(({ router }) => `at ${shown(router)}`),
    ...silent.map((step) => `behind ${linkOf(step)} of ${shown(step.router)}`),
  ];
  const more = places.length > MOST_OF_A_KIND ? ', and more' : '';
  const where = places.length > 0 ? `: ${places.slice(0, MOST_OF_A_KIND).join(', ')}${more}` : '';
  const count = `${silent.length > 0 ? 'at least ' : ''}${receivers} receiver${receivers === 1 ? '' : 's'}`;
  return `Delivered to ${count}${where}.`;
}

/** Nothing stands in the way, and nobody wants it. */
function deadEnds(steps: readonly DetailedStep[]): string[] {
  const ends = steps.filter(({ outcome }) => outcome === 'no-receiver');
  const others = steps.filter(({ outcome }) => outcome === 'outside-mount' || outcome === 'blocked');
  return ends.length + others.length === 0 ? ['No receiver wants it.'] : spell([...ends, ...others]);
}

function spell(steps: readonly DetailedStep[]): string[] {
  const counts = new Map<string, number>();
  return steps.flatMap((step) => {
    const count = (counts.get(step.outcome) ?? 0) + 1;
    counts.set(step.outcome, count);
    if (count <= MOST_OF_A_KIND) return sentenceOf(step);
    const all =
      count === MOST_OF_A_KIND + 1 ? steps.filter(({ outcome }) => outcome === step.outcome).length : 0;
    return all > 0 ? `The same holds in ${all - MOST_OF_A_KIND} more places.` : [];
  });
}

function sentenceOf(step: DetailedStep): string {
  const [router, id, link] = [shown(step.router), shown(step.id), linkOf(step)];
  switch (step.outcome) {
    case 'blocked':
      return `Blocked at ${router} by the ${step.direction ?? 'outward'} filter of ${link}.`;
    case 'outside-mount':
      return step.mount === undefined
        ? `At ${router}, the translator of ${link} has no name for ${id}.`
        : `At ${router}, ${id} is outside ${shown(step.mount)}, where ${link} is mounted.`;
    case 'link-down':
      return `Stopped at ${router}: ${link} is down.`;
    case 'no-receiver':
      return `No receiver wants ${id} at ${router}. Check the spelling of the id.`;
    case 'hidden':
      return `It gets into ${router}, where the outward filter of ${link} hides who receives ${id}.`;
    case 'not-relayed':
      return `Stopped at ${router}: ${link} does not relay.`;
    case 'type-mismatch':
      return `A receiver of ${id} at ${router} has another type.`;
    case 'local-only':
      return `It stays in ${router}, as its scope is local.`;
    case 'only-served':
      return `${id} is served ${step.direction ? `behind ${link} of` : 'at'} ${router}. A server takes calls, and not what is published.`;
    case 'too-far':
      return `Stopped at ${router}: it has crossed more links than limits.hops allows.`;
    case 'forwarded':
      return `Forwarded at ${router} by ${link}. What lies behind that does not reveal what it does next.`;
    case 'delivered':
      return `Delivered at ${router}.`;
  }
}

function linkOf({ link }: DetailedStep): string {
  return link === undefined ? 'a link' : `link ${shown(link)}`;
}

function shown(text: string): string {
  return printable(text.length > LONGEST_NAME ? `${text.slice(0, LONGEST_NAME)}…` : text);
}
