import { linksOf } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { button, byId, onSubmit } from './dom.js';
import { lineList } from './line-list.js';
import { show } from './text.js';

/** The forms that subscribe and publish, and the messages that arrive. */
export class MessageBox {
  private readonly patterns = new Set<string>();
  private readonly addLine = lineList(byId('messages'));

  constructor(private readonly router: Router) {
    const field = (id: string): string => byId<HTMLInputElement>(id).value;
    onSubmit('subscribe', () => this.subscribe(field('pattern').trim()));
    onSubmit('publish', () => this.publish(field('id').trim(), parseValue(field('value'))));
  }

  subscribe(pattern: string): void {
    if (this.patterns.has(pattern)) return;
    try {
      const subscription = this.router.subscribe(pattern, (value, id) =>
        this.addLine({ source: id.value, value }),
      );
      const chip = button(`${show(pattern, 60)} ×`, () => {
        subscription.close();
        this.patterns.delete(pattern);
        chip.remove();
      });
      chip.title = 'Unsubscribe';
      this.patterns.add(pattern);
      byId('subscriptions').append(chip);
      tell('');
    } catch (error) {
      tell(error, 'failed');
    }
  }

  publish(id: string, value: unknown): void {
    if (!linksOf(this.router).some((link) => link.state === 'open')) {
      return tell('Nothing was published: the page has no link just now.', 'failed');
    }
    try {
      this.router.publish(id, value);
      tell(`Published on ${id}.`);
    } catch (error) {
      tell(error, 'failed');
    }
  }
}

function parseValue(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

function tell(outcome: unknown, className = ''): void {
  Object.assign(byId('outcome'), { textContent: show(outcome), className });
}
