import { element } from './dom.js';
import { shorten, showCount } from './text.js';
import { MAX_VALUE_TEXT, type ValueText, valueText } from './value-text.js';

const PREVIEW = 150;

/** A value that a line keeps for when it is opened. Of one that is too large, it keeps only the start. */
export class KeptValue {
  readonly compact: ValueText;
  private readonly value: unknown;

  constructor(value: unknown) {
    this.compact = valueText(value);
    this.value = this.compact.whole ? value : undefined;
  }

  /** The text for a line: its start and its end, if that is known. */
  preview(): string {
    const { text, whole } = this.compact;
    return whole ? shorten(text, PREVIEW) : `${text.slice(0, PREVIEW)}…`;
  }

  inFull(): HTMLElement[] {
    if (!this.compact.whole) {
      const note = `The value goes on. A page keeps ${showCount(MAX_VALUE_TEXT)} characters of one at most.`;
      return [element('pre', '', this.compact.text), element('p', 'note', note)];
    }
    const indented = valueText(this.value, 'indented');
    return [element('pre', '', (indented.whole ? indented : this.compact).text)];
  }
}
