import { dial, linksOf, type Proxy } from '@chanmesh/proxy';
import { ChanmeshError, type Router } from '@chanmesh/router';
import { byId, setText } from './dom.js';
import { show } from './text.js';
import { askForToken } from './token-prompt.js';

const RETRY_DELAY = 3000;
/** The server keeps this beat too, so a healthy link is never quiet for longer. */
const HEARTBEAT = 2000;
const TICK = 500;
/** Ticks are counted, and not time, so that a pause of the page is not blamed on the server. */
const SILENT_TICKS = 6;

type State = 'open' | 'silent' | 'down';

/** The page's link to the router that served it, and the status line that tells of it. */
export class ServerLink {
  private state: State = 'down';
  private proxy: Proxy | undefined;
  private bytesReceived = 0;
  private quietTicks = 0;
  private heardAt = performance.now();
  /** The time of day, which may leap. */
  private heardOn = Date.now();
  private timeHeard = 0;

  constructor(private readonly router: Router) {
    // A proxy learns of a change just after the router does.
    for (const event of ['connect', 'ready', 'connError', 'disconnect'] as const)
      router.subscribe(router.sys[event], () => void setTimeout(() => this.listen()));
    setInterval(() => {
      this.quietTicks++;
      this.listen();
    }, TICK);
  }

  get isOpen(): boolean {
    return this.state === 'open';
  }

  /** It changes whenever the server is heard. */
  get bytesHeard(): number {
    return linksOf(this.router)[0]?.bytesReceived ?? this.bytesReceived;
  }

  /** A clock in milliseconds that stands still while the server is not heard, since nothing can be known then. */
  now(): number {
    return this.timeHeard;
  }

  /** Dials for ever, and asks for a token whenever it is refused. */
  async keep(): Promise<never> {
    const url = new URL('link', location.href);
    url.protocol = url.protocol.replace('http', 'ws');
    for (let tokens: string[] = []; ;) {
      const ending = await this.stayLinked(url, tokens[0]);
      const code = ending instanceof ChanmeshError ? ending.code : undefined;
      if (code === 'ERR_AUTH' && tokens.length > 1) {
        tokens.shift();
      } else if (code === 'ERR_AUTH') {
        this.enter('down', 'Not linked: a token is needed');
        tokens = await askForToken(tokens.length === 0 ? '' : 'That token was refused.');
      } else {
        this.enter('down', `Not linked: ${show(ending ?? 'the router closed the link.')}`);
        await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY));
      }
    }
  }

  /** Resolves to what ended the link, or kept it from being made. */
  private async stayLinked(url: URL, token: string | undefined): Promise<unknown> {
    try {
      this.proxy = await dial(this.router, url, {
        relay: false,
        token,
        heartbeat: HEARTBEAT,
        reconnect: { maxDelay: RETRY_DELAY },
      });
      this.listen();
      return await this.proxy.closed;
    } catch (error) {
      return error;
    } finally {
      this.proxy = undefined;
    }
  }

  private listen(): void {
    if (!this.proxy) return;
    const bytesReceived = this.bytesHeard;
    const now = performance.now();
    if (bytesReceived !== this.bytesReceived) {
      this.timeHeard += Math.min(now - this.heardAt, this.quietTicks < SILENT_TICKS ? HEARTBEAT : 0);
      this.bytesReceived = bytesReceived;
      this.heardAt = now;
      this.heardOn = Date.now();
      this.quietTicks = 0;
    }
    const name = show(this.proxy.peer.name ?? location.host, 40);
    const since = new Date(this.heardOn).toTimeString().slice(0, 8);
    const isQuiet = this.quietTicks >= SILENT_TICKS;
    const isConnected = this.proxy.state === 'open';
    // A silent connection is soon dropped, which does not change the cause.
    if (isQuiet && (isConnected || this.state === 'silent'))
      this.enter('silent', `${name} is silent. This is how things stood at ${since}.`);
    else if (isConnected) this.enter('open', `Linked to ${name}`);
    else this.enter('down', `The link to ${name} is down; redialling`);
  }

  private enter(state: State, text: string): void {
    this.state = state;
    setText(byId('status'), text);
    byId('status').className = state;
    document.body.classList.toggle('stale', state !== 'open');
  }
}
