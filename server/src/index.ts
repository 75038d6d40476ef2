import { bootstrap } from './bootstrap';
import { mayCacheResponses, parseConfig } from './config';
import { controllers } from './controllers';
import { destroy } from './destroy';
import { keepProxiesCloneable } from './http/inputs/cloning';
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
    // This too runs as the plugin loads, and is the first moment at which the config is known.
    if (mayCacheResponses(parseConfig(value))) keepProxiesCloneable();
  },
};

export default { register, bootstrap, destroy, config, controllers, routes, services };
