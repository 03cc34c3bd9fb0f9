// What the page shows. It knows nothing of chanmesh.
import { type Ban, isBanned, type Member, type Room, ROOMS, type Rules } from '../src/chat/contract.js';
import { button, byId, element, fill } from './dom.js';

const KEPT_LINES = 200;
/** Milliseconds without a key after which somebody is no longer typing. */
const TYPING_PAUSE = 4000;

/** What the user does. */
export interface Actions {
  /** Without a room, the user has turned to direct messages. */
  enter(room: Room | undefined): void;
  type(typing: boolean): void;
  say(room: Room, text: string): void;
  whisper(name: string, text: string): void;
  setBan(ban: Ban, banned: boolean): Promise<unknown>;
}

type Members = readonly { name: string; value: Member }[];

export class View {
  /** By their titles, `#room` or `@name`. */
  private readonly conversations = new Map<string, { lines: HTMLElement; unread: number }>();
  private readonly members = new Map<Room | undefined, Members>();
  private readonly input = byId<HTMLInputElement>('text');
  private title = '';
  private online: readonly string[] = [];
  private rules: Rules = { bans: [] };
  private connected = true;
  private typingTimer: number | undefined;

  constructor(
    private readonly me: string,
    private readonly actions: Actions,
  ) {
    for (const room of ROOMS) this.conversation(`#${room}`);
    this.input.oninput = () => this.setTyping(this.input.value !== '');
    byId('composer').onsubmit = (event) => {
      event.preventDefault();
      this.send(this.input.value.trim());
    };
  }

  show(): void {
    document.title = `${this.me} · chanmesh chat`;
    byId('me').textContent = this.me;
    byId('chat').hidden = false;
    this.open(`#${ROOMS[0]}`);
  }

  said(room: Room, name: string, text: string): void {
    this.add(`#${room}`, this.line(name, text));
  }

  whispered(name: string, text: string): void {
    this.add(`@${name}`, this.line(name, text));
  }

  notify(text: string): void {
    const last = this.conversations.get(this.title)?.lines.lastChild;
    if (this.title && last?.textContent !== text) this.add(this.title, element('li', 'notice', text));
  }

  setOnline(names: readonly string[]): void {
    this.online = [...new Set(names)].sort();
    this.draw();
  }

  setMembers(room: Room, members: Members): void {
    this.members.set(room, members);
    this.draw();
  }

  setRules(rules: Rules): void {
    this.rules = rules;
    this.draw();
  }

  setConnected(connected: boolean): void {
    this.connected = connected;
    this.draw();
  }

  private get room(): Room | undefined {
    return ROOMS.find((room) => this.title === `#${room}`);
  }

  private conversation(title: string): { lines: HTMLElement; unread: number } {
    const found = this.conversations.get(title) ?? { lines: element('ol', ''), unread: 0 };
    this.conversations.set(title, found);
    return found;
  }

  private open(title: string): void {
    const conversation = this.conversation(title);
    conversation.unread = 0;
    this.title = title;
    this.input.value = '';
    this.actions.enter(this.room);
    byId('log').replaceChildren(conversation.lines);
    this.draw();
    this.input.focus();
  }

  private send(text: string): void {
    this.input.value = '';
    this.setTyping(false);
    if (text === '') return;
    if (this.room) return this.actions.say(this.room, text);
    this.actions.whisper(this.title.slice(1), text);
    this.add(this.title, this.line(this.me, text));
  }

  private setTyping(typing: boolean): void {
    clearTimeout(this.typingTimer);
    if (typing) this.typingTimer = setTimeout(() => this.actions.type(false), TYPING_PAUSE);
    this.actions.type(typing);
  }

  private line(name: string, text: string): HTMLElement {
    const time = element('time', '', new Date().toLocaleTimeString([], { timeStyle: 'short' }));
    return element('li', name === this.me ? 'own' : '', element('b', '', name), time, element('p', '', text));
  }

  private add(title: string, line: HTMLElement): void {
    const conversation = this.conversation(title);
    conversation.lines.append(line);
    if (conversation.lines.children.length > KEPT_LINES) conversation.lines.firstChild!.remove();
    if (title !== this.title) conversation.unread++;
    this.draw();
  }

  private draw(): void {
    const { me, room, title, rules, online, input } = this;
    const members = this.members.get(room) ?? [];
    const isHere = (name: string): boolean =>
      room
        ? members.some((each) => each.name === name) && !isBanned(rules, name, room)
        : [me, title.slice(1)].includes(name);
    const typists = [
      ...new Set(members.flatMap(({ name, value }) => (value.typing && name !== me ? name : []))),
    ];

    fill(
      'conversations',
      Array.from(this.conversations, ([each, { unread }]) => this.tab(each, unread)),
    );
    fill(
      'here',
      online.filter(isHere).map((name) => this.person(name, room)),
    );
    fill(
      'elsewhere',
      online.filter((name) => !isHere(name)).map((name) => this.person(name)),
    );
    fill('bans', rules.moderator === me ? rules.bans.map((ban) => this.banned(ban)) : []);
    byId('title').textContent = title;
    byId('status').hidden = this.connected;
    byId('typing').textContent =
      typists.length > 0 ? `${typists.join(', ')} ${typists.length > 1 ? 'are' : 'is'} typing…` : '';

    const removed = room !== undefined && isBanned(rules, me, room);
    const away = room === undefined && this.connected && !online.includes(title.slice(1));
    input.disabled = byId<HTMLButtonElement>('send').disabled = removed || away;
    if (removed) input.value = '';
    input.placeholder = removed
      ? `The moderator has removed you from ${title}`
      : away
        ? `${title} is offline`
        : `Message ${title}`;
  }

  private tab(title: string, unread: number): HTMLElement {
    const badge = unread > 0 ? [element('span', 'unread', String(unread))] : [];
    return element(
      'li',
      title === this.title ? 'current' : '',
      button('name', title, () => this.open(title)),
      ...badge,
    );
  }

  private person(name: string, room?: Room): HTMLElement {
    const { me, rules } = this;
    const role = name === rules.moderator ? [element('small', '', 'moderator')] : [];
    if (name === me) return element('li', '', element('span', 'name', `${me} (you)`), ...role);
    const row = element(
      'li',
      '',
      button('name', name, () => this.open(`@${name}`), `Write to ${name}`),
      ...role,
    );
    if (rules.moderator !== me) return row;
    if (room)
      row.append(
        button(
          'action',
          'kick',
          () => this.setBan({ name, place: room }, true),
          `Kick ${name} from #${room}`,
        ),
      );
    row.append(
      button(
        'action',
        'ban',
        () => this.setBan({ name, place: 'server' }, true),
        `Ban ${name} from the server`,
      ),
    );
    return row;
  }

  private banned(ban: Ban): HTMLElement {
    const place = ban.place === 'server' ? 'the server' : `#${ban.place}`;
    const undo = button(
      'action',
      'undo',
      () => this.setBan(ban, false),
      `Let ${ban.name} back into ${place}`,
    );
    return element('li', '', element('span', 'name', ban.name), element('small', '', place), undo);
  }

  private setBan(ban: Ban, banned: boolean): void {
    this.actions.setBan(ban, banned).catch((error: Error) => this.notify(error.message));
  }
}
