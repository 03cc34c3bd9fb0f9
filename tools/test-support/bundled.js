// The package as users install it, for the programs that tests start. It loads in a third of the workspaces' time.
export { dial, listen } from 'chanmesh/node';
export { connect, linksOf } from 'chanmesh/proxy';
export { Router } from 'chanmesh/router';
export { call, serve } from 'chanmesh/rpc';
export { hold, watch } from 'chanmesh/state';
