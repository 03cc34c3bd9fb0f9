import { cbor, type Codec, type Connection, type ConnectionInfo, json } from '@chanmesh/link';
import {
  type HandshakePeer,
  coded,
  checkToken,
  Handshake,
  refuse,
  sameSecret,
  type Limits,
  type LinkSettings,
  resolveCodec,
  resolveLimits,
  resolveSettings,
  type ResumableLink,
  type Role,
} from '@chanmesh/link/extension';
import type { Kind } from '@chanmesh/router';
import { ChanmeshError, type Clock, messageOf, printable } from '@chanmesh/router/base';
import type { LinkHistory } from '../bus/bus.js';
import type { Handover } from '../bus/leaf/handover.js';
import type { Neighbour } from '../peer/neighbour.js';
import type { CloseHook, Neighbours } from '../peer/neighbours.js';
import { attributionRules } from '../policy/attribution.js';
import { patternMapOf } from '../policy/mount.js';
import { type PeerOptions, sharingOf } from '../policy/options.js';
import { ByteWire } from '../wire/byte-wire.js';
import { checkGreeting, type Greeting } from '../wire/greeting.js';
import { Lease } from './lease.js';
import { onAbort } from './on-abort.js';
import {
  type AuthResult,
  checkGrant,
  checkRemoteOptions,
  peerOptionsOf,
  type RemoteOptions,
} from './options.js';

export const DEFAULT_RESUME_TIMEOUT = 30_000;
const MAX_FETCHES = 3;

/** A link and its place in the mesh. */
export interface Session {
  readonly link: ResumableLink;
  readonly neighbour: Neighbour;
  readonly lease: Lease;
  /** What a renewed grant cannot change, from `fixedTermsOf`. */
  readonly fixedTerms: string;
}

export interface Meeting {
  /** The session to resume. */
  readonly resume?: Session | undefined;
  /** Asks a hub that does not have that session to say if a hub beside it does. */
  readonly seeksHome?: boolean | undefined;
  /** The token, if it has been fetched already. */
  readonly token?: string | undefined;
  /** What a new link has to do with earlier ones. */
  readonly history?: LinkHistory & { readonly handover?: Handover | undefined };
  /** For a listener: the session whose ticket has this id. */
  find?(id: string): Session | undefined;
  /** The last word on a new link, after authentication. Throws to refuse. */
  reserve?(): void;
  done(session: Session): void;
  failed(error: ChanmeshError): void;
}

/** A handshake under way. */
export interface Abortable {
  abort(error: ChanmeshError): void;
}

interface Verdict {
  readonly greeting: Greeting;
  readonly info: ConnectionInfo;
  readonly options: PeerOptions<Kind>;
  readonly limits: Limits;
  readonly identity: string | undefined;
  readonly expires: number;
  readonly resumed: Session | undefined;
}

type Grant = Pick<Verdict, 'options' | 'limits' | 'identity' | 'expires'>;

/** One router's side of remote links under one set of options: it turns connections into sessions. */
export class Endpoint {
  readonly clock: Clock;
  readonly settings: LinkSettings;
  private readonly codecs: readonly Codec[];
  readonly peerOptions: PeerOptions<Kind>;

  constructor(
    readonly neighbours: Neighbours,
    private readonly options: RemoteOptions<Kind>,
    role: Role,
    defaultResumeTimeout: number,
  ) {
    checkRemoteOptions(options);
    this.clock = neighbours.clock;
    this.peerOptions = peerOptionsOf(options);
    const { token } = options;
    this.settings = resolveSettings(
      { ...options, token: typeof token === 'function' ? undefined : token },
      role,
      defaultResumeTimeout,
    );
    this.codecs = [...new Set([resolveCodec(options.codec), cbor, json])];
    options.signal?.throwIfAborted();
  }

  get fetchesToken(): boolean {
    return typeof this.options.token === 'function';
  }

  /** Asks the `token` function. Rejects with `ERR_AUTH`. */
  async fetchToken(): Promise<string> {
    try {
      return checkToken(await (this.options.token as () => unknown)());
    } catch (cause) {
      throw new ChanmeshError('ERR_AUTH', 'The token function failed.', { cause });
    }
  }

  /** Closes `hook` when the router closes and aborts it when the signal fires, until the result is called. */
  whileOpen(hook: CloseHook): () => void {
    const unhook = this.neighbours.onClose(hook);
    const unwatch = onAbort(this.options.signal, (error) => hook.abort(error));
    return () => {
      unhook();
      unwatch();
    };
  }

  /** Puts a failure on `sys.connError`. */
  report(error: Error, url?: string): void {
    this.neighbours.reportError(error, url, this.options.name);
  }

  /** What a promise for a link rejects with. */
  rejection(error: unknown): unknown {
    const { signal } = this.options;
    return signal?.aborted ? signal.reason : error;
  }

  meet(connection: Connection, meeting: Meeting): Abortable {
    if (this.fetchesToken && meeting.token === undefined)
      return this.meetWithToken(checkConnection(connection), meeting);
    const { neighbours, clock } = this;
    const settings = meeting.token === undefined ? this.settings : { ...this.settings, token: meeting.token };
    let over = false;
    return new Handshake<Verdict>(checkConnection(connection), {
      clock,
      settings,
      codecs: this.codecs.map(({ name }) => name),
      greeting: meeting.seeksHome
        ? { ...neighbours.greeting, resumes: meeting.resume?.neighbour.peer.router }
        : neighbours.greeting,
      resume: meeting.resume?.link,
      find: (id, greeting) => {
        const link = meeting.find?.(id)?.link;
        const { resumes } = (greeting ?? {}) as { resumes?: unknown };
        if (link || typeof resumes !== 'string' || !neighbours.hasHub(resumes)) return link;
        throw new ChanmeshError(
          'ERR_CONNECTION',
          'The link to resume belongs to another hub behind this address.',
        );
      },
      admit: (applicant) => {
        const greeting = checkGreeting(applicant.greeting, neighbours.greeting);
        const resumed =
          applicant.resuming && (meeting.resume ?? meeting.find?.(applicant.resuming.terms.issued.id));
        const decide = (result: AuthResult<Kind>): Verdict => {
          const verdict = { ...this.judge(result, resumed), greeting, info: applicant.info, resumed };
          if (!resumed && !over) meeting.reserve?.();
          return verdict;
        };
        return this.options.authenticate ? this.authenticate(applicant, greeting).then(decide) : decide(true);
      },
      done: (link, verdict) => {
        let session;
        try {
          session = verdict.resumed ?? this.join(link, verdict, meeting);
          // A grant that ends is there to be judged anew, and a resume prolongs it as a renewal does.
          if (verdict.resumed && Math.min(session.lease.expires, verdict.expires) < Infinity)
            this.regrant(session, verdict);
          session.lease.grant(verdict.expires);
        } catch (thrown) {
          const error = coded(thrown, 'ERR_HANDSHAKE', 'The link could not join the mesh');
          link.fail(error);
          return meeting.failed(error);
        }
        meeting.done(session);
      },
      failed: (error) => {
        over = true;
        meeting.failed(error);
      },
    });
  }

  private meetWithToken(connection: Connection, meeting: Meeting): Abortable {
    const { clock, settings } = this;
    let handshake: Abortable | undefined;
    const abort = (error: ChanmeshError): void => {
      if (handshake) return handshake.abort(error);
      handshake = { abort: () => undefined };
      cancel();
      refuse(connection, clock, error);
      meeting.failed(error);
    };
    const cancel = clock.after(settings.timeouts.handshake, () =>
      abort(new ChanmeshError('ERR_TIMEOUT', 'The token function gave no answer within timeouts.handshake.')),
    );
    this.fetchToken().then((token) => {
      cancel();
      handshake ??= this.meet(connection, { ...meeting, token });
    }, abort);
    return { abort };
  }

  /** Judges a token that has come over a live link, and gives when its grant ends. */
  private async renew(session: Session, token: string, { info, greeting }: Verdict): Promise<number> {
    const own = this.fetchesToken ? await this.fetchToken() : this.settings.token;
    if (own !== undefined && this.settings.role !== 'dialler' && !sameSecret(token, own))
      throw notAuthenticated();
    const grant = this.judge(await this.authenticate({ token, info }, greeting), session);
    this.regrant(session, grant);
    return grant.expires;
  }

  /** Only a dialler ever sends its token. A fetch that hangs does not keep it from the next, up to a few. */
  private answerRenewals({ neighbour, lease }: Session): void {
    let fetching = 0;
    neighbour.whenCredentials((op) => {
      if (op.op === 'token') return lease.onToken(op.token);
      if (fetching >= MAX_FETCHES || !this.fetchesToken || this.settings.role !== 'dialler') return;
      fetching++;
      void this.fetchToken()
        .then(
          (token) => neighbour.sendCredentials({ op: 'token', token }),
          (error: Error) => this.report(error),
        )
        .finally(() => fetching--);
    });
  }

  private async authenticate(
    { token, info }: Pick<HandshakePeer, 'token' | 'info'>,
    { name }: Greeting,
  ): Promise<AuthResult<Kind>> {
    try {
      return await this.options.authenticate!({ ...info, token, name });
    } catch (thrown) {
      const reason = printable(token ? messageOf(thrown).replaceAll(token, '[token]') : messageOf(thrown));
      if (thrown instanceof ChanmeshError) throw new ChanmeshError(thrown.code, reason);
      // The peer is told the message, so the reason goes in the cause, which stays here.
      throw notAuthenticated(new Error(`authenticate threw: ${reason}`));
    }
  }

  private judge(result: AuthResult<Kind>, resumed: Session | undefined): Grant {
    if (!result) throw notAuthenticated();
    const grant = result === true ? {} : result;
    checkGrant(grant);
    const { expires = Infinity } = grant;
    if (expires <= Date.now())
      throw notAuthenticated(
        new Error('The grant has expired. expires is in milliseconds, as Date.now() is.'),
      );
    if (resumed && grant.identity !== resumed.neighbour.peer.identity) {
      throw new ChanmeshError(
        'ERR_RESUME_REFUSED',
        'Resume is refused: the link belongs to another identity.',
      );
    }
    const limits = Object.entries<number | undefined>({ ...grant.limits }).filter(
      ([, value]) => value !== undefined,
    );
    return {
      options: result === true ? this.peerOptions : peerOptionsOf(this.peerOptions, grant),
      limits: grant.limits
        ? resolveLimits({ ...this.options.limits, ...Object.fromEntries(limits) })
        : this.settings.limits,
      identity: grant.identity,
      expires,
    };
  }

  /** Two translators that are no mounts cannot be compared, and count as the same. */
  private fixedTermsOf({ options, limits, identity }: Grant): string {
    const { filter, translator } = options;
    const naming = translator && [patternMapOf(translator)?.prefix];
    const rules = attributionRules(options, identity, this.settings.role === 'listener');
    return JSON.stringify([filter !== undefined, naming, sharingOf(options), rules, limits]);
  }

  private regrant({ neighbour, fixedTerms }: Session, grant: Grant): void {
    if (this.fixedTermsOf(grant) === fixedTerms) return neighbour.regrant(grant.options);
    const message = 'The renewed grant has changed in a way that takes a new link.';
    neighbour.abort(new ChanmeshError('ERR_CLOSED', message));
  }

  private join(link: ResumableLink, verdict: Verdict, { history }: Meeting): Session {
    const { greeting, options, info, identity } = verdict;
    const { limits, timeouts, codec } = link.terms;
    const { messageSize, nesting } = limits;
    const setup = {
      reconnection: history?.reconnection,
      grace: history?.grace,
      listens: this.settings.role === 'listener',
      wire: new ByteWire(
        link,
        this.codecs.find(({ name }) => name === codec)!,
        { messageSize, nesting },
        greeting.mesh ?? 1,
      ),
      greeting,
      options,
      limits,
      timeouts,
      info: {
        transport: info.transport,
        ...(info.address !== undefined && { address: info.address }),
        ...(identity !== undefined && { identity }),
      },
    };
    const neighbour = this.neighbours.attach(setup, history?.handover);
    const lease = new Lease(this.clock, {
      ask: () => {
        neighbour.sendCredentials({ op: 'renew' });
        neighbour.link.liveness.check();
      },
      check: (token) => this.renew(session, token, verdict),
      end: (error) =>
        link.state === 'interrupted' || neighbour.link.silent
          ? link.disconnect('its credentials have expired')
          : neighbour.abort(error),
    });
    const session: Session = { link, neighbour, lease, fixedTerms: this.fixedTermsOf(verdict) };
    void neighbour.closed.then(() => lease.stop());
    this.answerRenewals(session);
    return session;
  }
}

function notAuthenticated(cause?: Error): ChanmeshError {
  return new ChanmeshError('ERR_AUTH', 'Authentication failed. Check the token or the certificate.', {
    cause,
  });
}

function checkConnection(connection: Connection): Connection {
  const given = connection as Partial<Connection> | null | undefined;
  if (typeof given?.open === 'function' && typeof given.write === 'function') return connection;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    'A Connection is needed. Make one with fromWebSocket, fromMessagePort, fromWebStreams or fromDuplex.',
  );
}
