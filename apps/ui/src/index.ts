export { explain, type Explanation } from './explain.js';
export type { ExplanationStep, Outcome } from './explain-steps.js';
export type { LinkReport, Rate, ReportedLink, UnnamedLinks } from './report.js';
export { revealLinks, type RevealOptions } from './reveal-links.js';
export { type Button, serveUi, type Ui, type UiOptions } from './serve-ui.js';
