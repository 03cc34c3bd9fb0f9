import { cbor, type Codec, type Connection, type ConnectionInfo, json } from '@chanmesh/link';
import {
  type HandshakePeer,
  coded,
  Handshake,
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
import type { LinkHistory } from '../bus/bus-link.js';
import type { Handover } from '../peer/handover.js';
import type { Neighbour } from '../peer/neighbour.js';
import type { CloseHook, Neighbours } from '../peer/neighbours.js';
import type { PeerOptions } from '../policy/options.js';
import { ByteWire } from '../wire/byte-wire.js';
import { checkGreeting, type Greeting } from '../wire/greeting.js';
import { onAbort } from './on-abort.js';
import {
  type AuthResult,
  checkGrant,
  checkRemoteOptions,
  peerOptionsOf,
  type RemoteOptions,
} from './options.js';

export const DEFAULT_RESUME_TIMEOUT = 30_000;

/** A link and its place in the mesh. */
export interface Session {
  readonly link: ResumableLink;
  readonly neighbour: Neighbour;
}

export interface Meeting {
  /** The session to resume. */
  readonly resume?: Session | undefined;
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
  readonly resumed: Session | undefined;
}

/** One router's side of remote links under one set of options: it turns connections into sessions. */
export class Endpoint {
  readonly clock: Clock;
  readonly settings: LinkSettings;
  private readonly codecs: readonly Codec[];
  private readonly peerOptions: PeerOptions<Kind>;

  constructor(
    readonly neighbours: Neighbours,
    private readonly options: RemoteOptions<Kind>,
    role: Role,
    defaultResumeTimeout: number,
  ) {
    checkRemoteOptions(options);
    this.clock = neighbours.clock;
    this.peerOptions = peerOptionsOf(options);
    this.settings = resolveSettings(options, role, defaultResumeTimeout);
    this.codecs = [...new Set([resolveCodec(options.codec), cbor, json])];
    options.signal?.throwIfAborted();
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
    this.neighbours.reportError(error, url);
  }

  /** What a promise for a link rejects with. */
  rejection(error: unknown): unknown {
    const { signal } = this.options;
    return signal?.aborted ? signal.reason : error;
  }

  meet(connection: Connection, meeting: Meeting): Abortable {
    const { neighbours, clock, settings } = this;
    let over = false;
    return new Handshake<Verdict>(checkConnection(connection), {
      clock,
      settings,
      codecs: this.codecs.map(({ name }) => name),
      greeting: neighbours.greeting,
      resume: meeting.resume?.link,
      find: (id) => meeting.find?.(id)?.link,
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
          session = verdict.resumed ?? { link, neighbour: this.join(link, verdict, meeting) };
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

  private async authenticate({ token, info }: HandshakePeer, { name }: Greeting): Promise<AuthResult<Kind>> {
    try {
      return await this.options.authenticate!({ ...info, token, name });
    } catch (thrown) {
      const reason = printable(token ? messageOf(thrown).replaceAll(token, '[token]') : messageOf(thrown));
      if (thrown instanceof ChanmeshError) throw new ChanmeshError(thrown.code, reason);
      // The peer is told the message, so the reason goes in the cause, which stays here.
      throw notAuthenticated(new Error(`authenticate threw: ${reason}`));
    }
  }

  private judge(
    result: AuthResult<Kind>,
    resumed: Session | undefined,
  ): Pick<Verdict, 'options' | 'limits' | 'identity'> {
    if (!result) throw notAuthenticated();
    const grant = result === true ? {} : result;
    checkGrant(grant);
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
    };
  }

  private join(
    link: ResumableLink,
    { greeting, options, info, identity }: Verdict,
    { history }: Meeting,
  ): Neighbour {
    const { limits, timeouts, codec } = link.terms;
    const { messageSize, nesting } = limits;
    const setup = {
      standby: history?.standby,
      grace: history?.grace,
      wire: new ByteWire(
        link,
        this.codecs.find(({ name }) => name === codec)!,
        { messageSize, nesting },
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
    return this.neighbours.attach(setup, history?.handover);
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
