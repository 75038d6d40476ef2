import { bootstrap } from './bootstrap';
import { parseConfig } from './config';
import { controllers } from './controllers';
import { destroy } from './destroy';
import { followRegistrations } from './http/pipeline/registrations';
import { register } from './register';
import { routes } from './routes';
import { services } from './services';

const config = {
  /**
   * No defaults: Strapi would merge their arrays with the app's, index by index. Strapi calls this as it loads the
   * plugin, which is the only moment before other plugins register their middlewares.
   */
  default(): object {
    if (typeof strapi !== 'undefined') followRegistrations(strapi);
    return {};
  },
  validator(value: unknown): void {
    parseConfig(value);
  },
};

export default { register, bootstrap, destroy, config, controllers, routes, services };
