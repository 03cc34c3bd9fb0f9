import type { ConnectionInfo } from '@chanmesh/link';
import type { Socket } from 'node:net';
import { type PeerCertificate, TLSSocket } from 'node:tls';
import { hostAndPort } from './address.js';

/** What a connected socket knows of its other end. `over` is what is spoken on it, if not bare bytes. */
export function socketInfo(socket: Socket, over?: 'ws' | 'http'): ConnectionInfo {
  const { remoteAddress, remotePort } = socket;
  const secure = socket instanceof TLSSocket;
  const plain = remoteAddress === undefined && !socket.connecting ? 'unix' : 'tcp';
  const certificate = secure ? verifiedCertificate(socket) : undefined;
  return {
    transport: over ? `${over}${secure ? 's' : ''}` : secure ? 'tls' : plain,
    ...(remoteAddress !== undefined && { address: hostAndPort(remoteAddress, remotePort) }),
    ...(certificate && { certificate }),
  };
}

function verifiedCertificate(socket: TLSSocket): ConnectionInfo['certificate'] {
  if (!socket.authorized) return undefined;
  const given = socket.getPeerCertificate() as Partial<PeerCertificate> | null;
  if (!given?.fingerprint256) return undefined;
  const { subject, fingerprint256, subjectaltname } = given;
  return { subject: { ...subject }, fingerprint256, ...(subjectaltname !== undefined && { subjectaltname }) };
}
