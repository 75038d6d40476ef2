import { bootstrap } from './bootstrap';
import { parseConfig } from './config';
import { controllers } from './controllers';
import { destroy } from './destroy';
import { register } from './register';
import { routes } from './routes';
import { services } from './services';

// No defaults here: Strapi would merge their arrays with the app's, index by index.
const config = { default: {}, validator: (value: unknown): void => void parseConfig(value) };

export default { register, bootstrap, destroy, config, controllers, routes, services };
