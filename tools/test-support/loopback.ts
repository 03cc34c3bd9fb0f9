// Addresses to listen at, on any free port.
export const TCP = 'tcp://127.0.0.1:0';
export const WS = 'ws://127.0.0.1:0';
