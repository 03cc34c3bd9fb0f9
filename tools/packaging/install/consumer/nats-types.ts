// Compiled, and never run. The connection may be of another version of the client than chanmesh has.
import { bridgeNats, type NatsBridge } from '@chanmesh/nats';
import { Router } from '@chanmesh/router';
import { connect } from '@nats-io/transport-node';

export const bridge = async (): Promise<NatsBridge> => bridgeNats(new Router(), await connect());
