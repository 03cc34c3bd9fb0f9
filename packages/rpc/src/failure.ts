/** Why a call or a channel broke. Boxed, because anything can be thrown, even `undefined`. */
export interface Failure {
  readonly error: unknown;
}
