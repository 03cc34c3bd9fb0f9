// The steps of an explanation, as routers pass them to each other.
import * as z from 'zod/mini';

const OUTCOMES = [
  'delivered',
  'forwarded',
  'blocked',
  'outside-mount',
  'link-down',
  'no-receiver',
  'hidden',
  'not-relayed',
  'type-mismatch',
  'local-only',
  'only-served',
  'too-far',
] as const satisfies readonly Outcome[];

/** What becomes of a message at one router, or at one of its links. */
export type Outcome =
  | 'delivered'
  | 'forwarded'
  | 'blocked'
  | 'outside-mount'
  | 'link-down'
  | 'no-receiver'
  | 'hidden'
  | 'not-relayed'
  | 'type-mismatch'
  | 'local-only'
  | 'only-served'
  | 'too-far';

/** One thing that would happen to a message. */
export interface ExplanationStep {
  /** The router's `name` option, or else its mesh name. */
  readonly router: string;
  /** The link's `name` option at that router, or else the name of its peer. Absent for the router's own receivers. */
  readonly link?: string;
  /** As that router names it. */
  readonly id: string;
  /** `'delivered'` and `'forwarded'` take the message on. Each of the others is a reason why it does not get there. */
  readonly outcome: Outcome;
}

export interface DetailedStep extends ExplanationStep {
  readonly meshName: string;
  /** The mesh name at the other end of the link. */
  readonly peer?: string;
  readonly direction?: 'inward' | 'outward';
  readonly mount?: string;
  /** Whether the peer has asked for this id. Absent if it has asked for everything, or cannot be asked. */
  readonly wanted?: boolean;
  /** With `'forwarded'`: whether the peer has explained its own part. */
  readonly answered?: boolean;
  /** With `'delivered'`. */
  readonly receivers?: number;
  /** The id of that router's link report, for as long as this could come the same way. */
  readonly report?: string;
}

export interface DetailedExplanation {
  readonly receivers: number;
  readonly steps: readonly DetailedStep[];
  /** How many steps there was no room for. */
  readonly omitted: number;
}

/** An answer must fit in one message of a link with the smallest limits, at three bytes for a character. */
const MAX_CHARACTERS = 40_000;
const MAX_STEPS = 250;

const count = z.int().check(z.gte(0));
const text = z.string().check(z.maxLength(MAX_CHARACTERS));
const answerSchema = z.object({
  receivers: count,
  omitted: count,
  steps: z
    .array(
      z.object({
        router: text,
        meshName: text,
        id: text,
        outcome: z.enum(OUTCOMES),
        link: z.optional(text),
        peer: z.optional(text),
        direction: z.optional(z.enum(['inward', 'outward'])),
        mount: z.optional(text),
        wanted: z.optional(z.boolean()),
        answered: z.optional(z.boolean()),
        receivers: z.optional(count),
        report: z.optional(text),
      }),
    )
    .check(z.maxLength(MAX_STEPS)),
});

const questionSchema = z.object({
  serial: z.string().check(z.maxLength(64)),
  id: z.string(),
  type: z.optional(z.string().check(z.maxLength(256))),
  /** The mesh names of the routers that have been asked on the way, the asker's first. */
  path: z.array(z.string().check(z.maxLength(64))),
});

export type Question = z.infer<typeof questionSchema>;

export function readQuestion(json: string): Question | undefined {
  return read(questionSchema, json);
}

export function readAnswer(json: string | undefined): DetailedExplanation | undefined {
  return read(answerSchema, json);
}

/** Whether it keeps the message from somebody who may want it. */
export function isObstacle({ outcome, wanted }: DetailedStep): boolean {
  return wanted !== false && !['delivered', 'forwarded', 'no-receiver', 'outside-mount'].includes(outcome);
}

/** Whether it leads to a peer that does not say what happens there. */
export function goesOnUnseen({ outcome, answered }: DetailedStep): boolean {
  return outcome === 'forwarded' && !answered;
}

/** A neighbour that has asked for the id and does not answer counts as one receiver, by however many links. */
export function withoutDoubles(explanation: DetailedExplanation): DetailedExplanation {
  const seen = new Set<string>();
  const steps = explanation.steps.filter((step) => {
    const { wanted, peer } = step;
    if (!goesOnUnseen(step) || !wanted || peer === undefined) return true;
    return !seen.has(peer) && seen.add(peer);
  });
  const doubles = explanation.steps.length - steps.length;
  return { ...explanation, steps, receivers: Math.max(0, explanation.receivers - doubles) };
}

/** Leaves out the steps that say least, until the rest fit in an answer. */
export function shorten({ receivers, steps, omitted }: DetailedExplanation): DetailedExplanation {
  const rank = (step: DetailedStep): number => {
    if (step.outcome === 'delivered' || step.answered) return 0;
    return isObstacle(step) ? 1 : step.wanted === false || step.outcome === 'outside-mount' ? 3 : 2;
  };
  const kept = new Set<DetailedStep>();
  let characters = 0;
  for (const step of [...steps].sort((a, b) => rank(a) - rank(b))) {
    characters += JSON.stringify(step).length + 1;
    if (characters > MAX_CHARACTERS || kept.size === MAX_STEPS) break;
    kept.add(step);
  }
  return {
    receivers,
    steps: steps.filter((step) => kept.has(step)),
    omitted: omitted + steps.length - kept.size,
  };
}

function read<T>(schema: z.ZodMiniType<T>, json: string | undefined): T | undefined {
  if (json === undefined || json.length > 2 * MAX_CHARACTERS) return undefined;
  try {
    return schema.safeParse(JSON.parse(json)).data;
  } catch {
    return undefined;
  }
}
