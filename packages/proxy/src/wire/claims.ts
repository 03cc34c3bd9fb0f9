import { type ByteReader, type ByteWriter, malformed } from '@chanmesh/link/extension';
import type { From } from '@chanmesh/router';

const MAX_NAME_LENGTH = 256;
export const MAX_IDENTITY_LENGTH = 4096;

/** What a relay says of the router that a message started from. */
export type Claims = Omit<From, 'router'>;

export function writeClaims(writer: ByteWriter, claims: Claims | undefined): ByteWriter {
  const { name, identity } = claims ?? {};
  writer.uint((name === undefined ? 0 : 1) + (identity === undefined ? 0 : 2));
  if (name !== undefined) writer.text(name);
  return identity === undefined ? writer : writer.text(identity);
}

export function readClaims(reader: ByteReader): Claims | undefined {
  const present = reader.uint();
  if (present === 0) return undefined;
  const claims: { name?: string; identity?: string } = {};
  if (present & 1) claims.name = reader.text();
  if (present & 2) claims.identity = reader.text();
  if ((claims.name?.length ?? 0) > MAX_NAME_LENGTH || (claims.identity?.length ?? 0) > MAX_IDENTITY_LENGTH)
    throw malformed("a sender's name or identity is too long");
  return claims;
}
