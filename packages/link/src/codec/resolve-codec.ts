import { ChanmeshError, checkChoice, SECOND_COPY } from '@chanmesh/router/base';
import { cbor } from './cbor.js';
import type { Codec } from './codec.js';
import { json } from './json.js';

/** The codec that a `codec` option stands for. */
export function resolveCodec(option: Codec | 'cbor' | 'json' | undefined): Codec {
  if (option === undefined) return cbor;
  if (typeof option === 'string')
    return checkChoice('codec', option, ['cbor', 'json']) === 'cbor' ? cbor : json;
  const { name, encode, decode } = Object(option) as Record<string, unknown>;
  if (
    typeof name !== 'string' ||
    name === '' ||
    typeof encode !== 'function' ||
    typeof decode !== 'function'
  ) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      "codec must be 'cbor', 'json', or an object with a name, encode and decode.",
    );
  }
  if ((name === 'cbor' && option !== cbor) || (name === 'json' && option !== json)) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      `The codec name ${name} belongs to a built-in codec. Give yours another, or pass '${name}'. ${SECOND_COPY}`,
    );
  }
  return option;
}
