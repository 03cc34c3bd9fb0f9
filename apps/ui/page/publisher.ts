import { pathId, type Router } from '@chanmesh/router';
import type { Ask } from './asker.js';
import { byId, onSubmit } from './dom.js';
import type { MessageBox } from './message-box.js';
import { type OutcomeClass, tell } from './outcome.js';
import type { ServerLink } from './server-link.js';
import { readTypedValue } from './typed-value.js';
import type { Verdict } from './verdict.js';

interface Wording {
  readonly opening: (path: string) => string;
  readonly className: OutcomeClass;
  /** For its line among the messages. */
  readonly remark?: string;
}

const WORDINGS: Record<Verdict['fate'], Wording> = {
  arrives: { opening: (path) => `Published on ${path}.`, className: '' },
  stopped: { opening: (path) => `Not delivered on ${path}.`, className: 'failed' },
  unwanted: {
    opening: (path) => `Sent on ${path}, to nobody.`,
    className: 'doubtful',
    remark: 'reached nobody',
  },
  unknown: { opening: (path) => `Sent on ${path}.`, className: 'doubtful', remark: 'not confirmed' },
};

/** Publishes from the page, and says what became of the message. */
export class Publisher {
  private serial = 0;

  constructor(
    private readonly router: Router,
    private readonly link: ServerLink,
    private readonly ask: Ask,
    private readonly messages: MessageBox,
  ) {
    const field = (id: string): string => byId<HTMLInputElement>(id).value;
    onSubmit('publish', () => void this.publish(field('id').trim(), () => readTypedValue(field('value'))));
  }

  /** It never rejects: whatever goes wrong, in `readValue` too, is told on the page. */
  async publish(path: string, readValue: () => unknown): Promise<void> {
    const serial = ++this.serial;
    try {
      if (!this.link.isOpen) throw new Error('Nothing was published: the page has no link just now.');
      const [id, value] = [pathId(path), readValue()];
      if (id.isPattern)
        throw new Error(`Cannot publish on the pattern ${path}. Give an id without wildcards.`);
      // Asked first, so that a receiver which leaves after this message is still counted.
      const asked = this.ask(path);
      this.router.publish(id, value);
      tell(`Sending on ${path}`);
      const { fate, sentences } = await asked;
      const { opening, className, remark } = WORDINGS[fate];
      if (fate !== 'stopped') this.messages.addOwn(id, value, remark);
      if (serial === this.serial) tell([opening(path), ...sentences.slice(0, 2)].join(' '), className);
    } catch (error) {
      if (serial === this.serial) tell(error, 'failed');
    }
  }
}
