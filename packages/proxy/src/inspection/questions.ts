import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import type { Op } from '../wire/ops.js';

/** How many questions one peer may have under way. More are not answered. */
const MAX_AT_ONCE = 256;

export interface Asked {
  readonly link: PeerLink;
}

/** Call `answer` at most once, and only from the step itself or from the `then` of an `ask` made in it. */
export type Answerer<Peer> = (question: string, from: Peer, answer: (text: string) => void) => void;

/**
 * Carries a text to neighbours, and their answers back. What these mean is for a package on top to say, and a router
 * that has none answers nothing. Tickets tell when all have had their say, so nobody waits for the absent.
 */
export class Questions<Peer extends Asked> {
  answerer: Answerer<Peer> | undefined;
  private readonly open = new Map<number, { readonly to: Peer; readonly answers: Map<Peer, string> }>();
  private readonly asking = new WeakMap<Peer, number>();
  private made = 0;

  constructor(private readonly turns: Turns) {}

  /** From an `Answerer`, the asker waits for this too. */
  ask(questions: ReadonlyMap<Peer, string>, then: (answers: ReadonlyMap<Peer, string>) => void): void {
    const { open, turns } = this;
    const answers = new Map<Peer, string>();
    const numbers: number[] = [];
    const send = (): void => {
      for (const [to, text] of questions) {
        numbers.push(++this.made);
        open.set(this.made, { to, answers });
        to.link.tell(0, { op: 'question', number: this.made, text }, 'optional');
      }
    };
    turns.afterPresent(send, () => {
      for (const number of numbers) open.delete(number);
      then(answers);
    });
  }

  receive({ op, number, text, ticket }: Op<'question' | 'answer'>, from: Peer): void {
    const { answerer, asking } = this;
    const question = this.open.get(number);
    if (op === 'answer') return void (question?.to === from && question.answers.set(from, text));
    const count = asking.get(from) ?? 0;
    if (!answerer || !ticket || count >= MAX_AT_ONCE) return;
    asking.set(from, count + 1);
    this.turns.afterPresent(
      () => answerer(text, from, (answer) => from.link.send(0, { op: 'answer', number, text: answer })),
      () => void asking.set(from, asking.get(from)! - 1),
    );
  }
}
