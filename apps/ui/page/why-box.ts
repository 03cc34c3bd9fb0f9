import type { Ask } from './asker.js';
import { byId, element, onSubmit } from './dom.js';
import type { ExplainedPath } from './explained-path.js';
import { show } from './text.js';

/** The form that asks what would become of a message, and its answer in sentences. */
export class WhyBox {
  private readonly input = byId<HTMLInputElement>('why-id');
  private serial = 0;

  /** `onPath` gets what the graph should draw. */
  constructor(
    private readonly ask: Ask,
    private readonly onPath: (path: ExplainedPath | undefined) => void,
  ) {
    onSubmit('why', () => void this.explain(this.input.value.trim()));
    byId('clear-why').onclick = () => {
      this.serial++;
      this.say([], '');
      this.input.focus();
    };
  }

  /** Puts an id in the box, without asking. */
  suggest(id: string): void {
    this.input.value = id;
  }

  private async explain(id: string): Promise<void> {
    const serial = ++this.serial;
    this.say([`Asking about ${show(id, 100)}`], 'asking');
    try {
      const { sentences, fate, path } = await this.ask(id);
      if (serial === this.serial) this.say(sentences, fate, path);
    } catch (error) {
      if (serial === this.serial) this.say([show(error)], 'failed');
    }
  }

  private say(sentences: readonly string[], className: string, path?: ExplainedPath): void {
    byId('why-answer').replaceChildren(...sentences.map((sentence) => element('p', '', sentence)));
    byId('why-answer').className = className;
    byId('clear-why').hidden = sentences.length === 0;
    this.onPath(path);
  }
}
