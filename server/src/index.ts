import { bootstrap } from './bootstrap';
import { parseConfig } from './config';
import { controllers } from './controllers';
import { destroy } from './destroy';
import { policies } from './host/strapi/routes';
import { installEarlyHooks } from './http/http-hooks';
import { register } from './register';
import { routes } from './routes';
import { services } from './services';

const config = {
  // No defaults: Strapi would merge their arrays with the app's, index by index.
  default: {},
  /** Strapi calls this as it loads the plugin, which is the only moment before other plugins register. */
  validator(value: unknown): void {
    const settings = parseConfig(value);
    if (typeof strapi !== 'undefined') installEarlyHooks(strapi, settings);
  },
};

export default { register, bootstrap, destroy, config, controllers, policies, routes, services };
