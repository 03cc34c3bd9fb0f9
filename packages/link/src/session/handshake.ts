import { type ChanmeshError, type Clock, randomName } from '@chanmesh/router/base';
import type { Connection, ConnectionInfo } from '../connection.js';
import type { AsyncTransform } from '../transform/transform.js';
import { SafeConnection } from './safe-connection.js';
import {
  badHandshake,
  frameMessage,
  HandshakeReader,
  type Hello,
  MAGIC,
  parseAccept,
  parseHello,
  parseResumePoint,
  VERSION,
} from './handshake-format.js';
import {
  checkCompatible,
  closedEarly,
  oneSidedToken,
  resumeRefused,
  timedOut,
  wrongToken,
} from './refusals.js';
import type { Limits } from './limits.js';
import { NO_BYTES } from './memory.js';
import type { Bookmark } from './packet-connection.js';
import { coded, errorFromReason, type Fields, reasonFor } from './reason.js';
import { ResumableLink } from './resumable-link.js';
import { proofOf, randomSecret, sameSecret } from './secrets.js';
import { type LinkSettings, makeTransforms } from './settings.js';
import type { Ticket } from './terms.js';

/** A peer that has passed the token check, if there is one. */
export interface HandshakePeer {
  readonly greeting: unknown;
  readonly token: string | undefined;
  readonly info: ConnectionInfo;
  /** The link whose ticket it has shown. */
  readonly resuming: ResumableLink | undefined;
}

export interface Admission {
  /** This peer's own limits. */
  readonly limits?: Limits;
}

export interface HandshakePlan<A extends Admission> {
  readonly clock: Clock;
  readonly settings: LinkSettings;
  /** The codec to ask for. A listener takes any of the list; other ends use the first. */
  readonly codecs: readonly string[];
  /** Any JSON value, for the peer's `admit`. */
  readonly greeting: unknown;
  /** The link to resume. */
  readonly resume?: ResumableLink | undefined;
  /** For a listener: the link whose issued ticket has this id. */
  find?(id: string, greeting: unknown): ResumableLink | undefined;
  /** Throws to refuse. The peer is told the code and message of a ChanmeshError. */
  admit(peer: HandshakePeer): A | Promise<A>;
  /** One of these two is called, once, and never inside the constructor. Start a new link without delay. */
  done(link: ResumableLink, admission: A): void;
  failed(error: ChanmeshError): void;
}

/** What this end said in its `accept`. */
interface Acceptance<A> {
  readonly admission: A;
  readonly ticket: Ticket;
  /** For a link that resumes. */
  readonly bookmark: Bookmark | undefined;
}

/** Turns a connection away without reading from it. */
export function refuse(connection: Connection, clock: Clock, error: ChanmeshError): void {
  const safe = new SafeConnection(connection, clock);
  safe.write([MAGIC, frameMessage({ type: 'refuse', ...reasonFor(error) })]);
  safe.end();
}

/** Makes a connection into a new link, or into the next connection of an old one. */
export class Handshake<A extends Admission> {
  private readonly connection: SafeConnection;
  private readonly reader = new HandshakeReader();
  private readonly cancelTimeout: () => void;
  private transforms: readonly AsyncTransform[] = [];
  private ownHello: Uint8Array = NO_BYTES;
  private hello: Hello | undefined;
  private peerHello: Uint8Array = NO_BYTES;
  private proof: 'unneeded' | 'awaited' | 'checking' | 'good' = 'unneeded';
  private proofSent: Promise<unknown> | undefined;
  private peerAccept: Fields | undefined;
  private resuming: ResumableLink | undefined;
  private verdict: 'unasked' | 'awaited' | 'given' = 'unasked';
  private accepted: Acceptance<A> | undefined;
  private endReplacement: (() => void) | undefined;
  private over = false;
  private unreported: ChanmeshError | undefined;

  constructor(
    connection: Connection,
    private readonly plan: HandshakePlan<A>,
  ) {
    const { clock, settings } = plan;
    this.connection = new SafeConnection(connection, clock);
    this.cancelTimeout = clock.after(settings.timeouts.handshake, () =>
      this.abort(timedOut(settings.timeouts.handshake, this.hello !== undefined)),
    );
    clock.defer(() => this.guard(() => this.sayHello()));
  }

  /** Gives up and tells the peer why. */
  abort(error: ChanmeshError): void {
    this.refuse(error);
    this.report();
  }

  private refuse(error: ChanmeshError): void {
    if (this.over) return;
    const refusal = frameMessage({ type: 'refuse', ...reasonFor(error) });
    // After its accept, this end may send only packets.
    if (!this.accepted) this.connection.write(this.ownHello.length > 0 ? [refusal] : [MAGIC, refusal]);
    this.fail(error);
  }

  private sayHello(): void {
    const { settings, clock, resume, codecs, greeting } = this.plan;
    const { role, token } = settings;
    this.transforms = resume?.terms.transforms ?? makeTransforms(settings.transforms);
    this.ownHello = frameMessage({
      type: 'hello',
      versions: [VERSION],
      role,
      transforms: this.transforms.map(({ name }) => name),
      ...(role !== 'listener' && {
        codec: resume?.terms.codec ?? codecs[0],
        greeting,
        resume: resume?.terms.held,
      }),
      ...(token !== undefined && (role === 'dialler' ? { token } : { nonce: randomSecret(clock) })),
    });
    this.connection.write([MAGIC, this.ownHello]);
    this.connection.listen({
      data: (chunk) => this.guard(() => this.read(chunk)),
      drain: () => undefined,
      close: (cause) => this.fail(closedEarly(cause)),
    });
  }

  private read(chunk: Uint8Array): void {
    this.reader.push(chunk);
    for (let message; !this.over && (message = this.reader.next());) {
      const { fields, bytes } = message;
      if (fields.type === 'refuse') return this.fail(errorFromReason('The peer refused the link', fields));
      if (fields.type === 'hello' && !this.hello) this.onHello(parseHello(fields), bytes);
      else if (fields.type === 'proof' && this.proof === 'awaited') this.onProof(fields.proof);
      else if (fields.type === 'accept' && this.hello && !this.peerAccept) this.peerAccept = fields;
      else throw badHandshake('a message is unknown or out of turn');
      this.advance();
    }
  }

  private onHello(hello: Hello, bytes: Uint8Array): void {
    this.hello = hello;
    this.peerHello = bytes;
    const { role, token } = this.plan.settings;
    checkCompatible(hello, role, this.plan.codecs, this.transforms);
    if (token === undefined || role === 'dialler') return;
    if (hello.role === 'dialler') {
      if (!sameSecret(hello.token, token)) throw wrongToken();
    } else if (bytes.every((byte, index) => byte === this.ownHello[index])) {
      // An echo of our hello would be followed by an echo of our proof.
      throw wrongToken();
    } else if (hello.nonce === undefined) {
      throw oneSidedToken();
    } else {
      this.proof = 'awaited';
      if (role === 'symmetric') this.proofSent = this.sendProof(token);
    }
  }

  /** A listener proves the token only to a peer that has proved it first. */
  private onProof(given: unknown): void {
    const token = this.plan.settings.token!;
    this.proof = 'checking';
    const check = async (): Promise<void> => {
      if (!sameSecret(given, await proofOf(token, this.peerHello, this.ownHello))) throw wrongToken();
      await (this.proofSent ?? this.sendProof(token));
    };
    this.when(check(), () => {
      this.proof = 'good';
      this.advance();
    });
  }

  private sendProof(token: string): Promise<string> {
    const made = proofOf(token, this.ownHello, this.peerHello);
    this.when(made, (proof) => this.connection.write([frameMessage({ type: 'proof', proof })]));
    return made;
  }

  /** Gives this end's verdict once all it depends on has come, and finishes once both ends have accepted. */
  private advance(): void {
    const { hello, peerAccept, accepted } = this;
    if (accepted && peerAccept) return this.finish(accepted, peerAccept);
    if (!hello || this.verdict !== 'unasked' || this.proof === 'awaited' || this.proof === 'checking') return;
    // A listener says who it is only to those it has accepted.
    if (hello.role === 'listener' && !peerAccept) return;
    this.verdict = 'given';
    this.resuming = this.linkToResume(hello);
    const admission = this.plan.admit({
      greeting: (hello.role === 'listener' ? peerAccept! : hello).greeting,
      token: this.proof === 'good' ? this.plan.settings.token : hello.token,
      info: this.connection.info,
      resuming: this.resuming,
    });
    if (!(admission instanceof Promise)) return this.accept(admission);
    this.verdict = 'awaited';
    const answered = (): void => {
      this.verdict = 'given';
      this.report();
    };
    admission.then(answered, answered);
    this.when(admission, (value) => this.accept(value));
  }

  private linkToResume(hello: Hello): ResumableLink | undefined {
    const { plan } = this;
    const ticket =
      hello.role === 'listener' ? (this.peerAccept!.resume as Partial<Ticket> | null) : hello.resume;
    if (!ticket && !plan.resume) return undefined;
    const link = plan.resume ?? plan.find?.(hello.resume?.id ?? '', hello.greeting);
    if (link && link.state !== 'closed' && sameSecret(ticket?.key, link.terms.issued.key)) return link;
    throw resumeRefused();
  }

  private accept(admission: A): void {
    const { settings, clock, greeting } = this.plan;
    const { resuming } = this;
    if (resuming?.state === 'closed') throw resumeRefused();
    const { messageSize, nesting } = admission.limits ?? settings.limits;
    const { heartbeat, resumeTimeout } = settings;
    const ticket = resuming?.terms.issued ?? { id: randomName(clock), key: randomSecret(clock) };
    const bookmark = resuming?.bookmark;
    const accept = frameMessage({
      type: 'accept',
      ...(bookmark
        ? { received: bookmark.received, partial: bookmark.partial.length || undefined }
        : { limits: { messageSize, nesting }, heartbeat, resumeTimeout, ticket }),
      ...(settings.role === 'listener' && { greeting, resume: resuming?.terms.held }),
    });
    this.connection.write([accept]);
    this.connection.trust();
    this.accepted = { admission, ticket, bookmark };
    this.endReplacement = resuming?.expectReplacement();
    this.advance();
  }

  private finish({ admission, ticket, bookmark }: Acceptance<A>, peerAccept: Fields): void {
    this.connection.hold(this.reader.unread);
    if (this.resuming?.state === 'closed') throw resumeRefused();
    this.resuming?.resume(this.connection, bookmark!, parseResumePoint(peerAccept));
    const link = this.resuming ?? this.makeLink(admission, ticket, peerAccept);
    this.stop();
    this.cancelTimeout();
    this.plan.done(link, admission);
  }

  private makeLink(admission: A, issued: Ticket, peerAccept: Fields): ResumableLink {
    const { clock, settings, codecs } = this.plan;
    const peer = parseAccept(peerAccept);
    const own = admission.limits ?? settings.limits;
    const terms = {
      clock,
      codec: this.hello?.codec ?? codecs[0]!,
      transforms: this.transforms,
      limits: {
        ...own,
        messageSize: Math.min(own.messageSize, peer.messageSize),
        nesting: Math.min(own.nesting, peer.nesting),
      },
      timeouts: settings.timeouts,
      heartbeat: settings.heartbeat,
      peerHeartbeat: peer.heartbeat,
      resumeTimeout: Math.min(settings.resumeTimeout, peer.resumeTimeout),
      issued,
      held: peer.ticket,
    };
    return new ResumableLink(terms, this.connection);
  }

  private when<T>(promise: Promise<T>, next: (value: T) => void): void {
    promise.then(
      (value) => this.guard(() => next(value)),
      (thrown: unknown) => this.refuse(coded(thrown, 'ERR_HANDSHAKE', 'The handshake failed')),
    );
  }

  private guard(step: () => void): void {
    if (this.over) return;
    try {
      step();
    } catch (thrown) {
      this.refuse(coded(thrown, 'ERR_HANDSHAKE', 'The handshake failed'));
    }
  }

  private fail(error: ChanmeshError): void {
    if (this.over) return;
    this.connection.end();
    this.stop();
    this.unreported = error;
    // Until then it counts as unfinished, or a stranger that hangs up could start any number of authentications.
    if (this.verdict !== 'awaited' || this.plan.settings.role !== 'listener') this.report();
  }

  private report(): void {
    const error = this.unreported;
    if (!error) return;
    this.unreported = undefined;
    this.cancelTimeout();
    this.plan.failed(error);
  }

  private stop(): void {
    this.over = true;
    this.endReplacement?.();
  }
}
