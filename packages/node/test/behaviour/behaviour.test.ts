import { routes } from './routes.js';
import { describeRoutes } from './suite.js';

describeRoutes(routes);
