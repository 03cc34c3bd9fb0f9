// For the command of the same version. Nothing here is promised.
export { reporterOf, REPORTS } from './report.js';
export { reportSchema } from './report-schema.js';
export { type DetailedExplanation, type DetailedStep, explainInDetail } from './explain.js';
export { revealToThoseWhoSee } from './reveal-links.js';
export { sentencesOf } from './sentences.js';
export { Traffic, type TrafficFigures, type TrafficRow } from './traffic.js';
