/** The cases that share an app with no middleware. */
import clock from './clock.mjs';
import queries from './queries.mjs';

export default { ...clock, ...queries };
