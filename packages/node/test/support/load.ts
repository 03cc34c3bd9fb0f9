export * from '../../../../tools/test-support/load.js';
