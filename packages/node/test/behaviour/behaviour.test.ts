import { routes } from './routes.js';
import { describeRoutes } from '../../../../tools/test-support/behaviour/suite.js';

describeRoutes(routes);
