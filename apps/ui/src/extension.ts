// For the command of the same version. Nothing here is promised.
export { reporterOf, REPORTS } from './report.js';
export { reportSchema } from './report-schema.js';
