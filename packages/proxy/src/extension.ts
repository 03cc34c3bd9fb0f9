// What transports, bridges and the simulator build on. It is not meant for applications.
export * from './remote/extension.js';
