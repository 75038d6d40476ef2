import { ACTIONS, OPERATIONS } from '../contracts';
import { apiKeyStrategy } from '../controllers/api-key-strategy';
import { serveHoleScript } from '../twig/holes';

function adminRoute(method: string, path: string, handler: string, action: string) {
  const policies = ['admin::isAuthenticatedAdmin', { name: 'admin::hasPermissions', config: { actions: [action] } }];
  return { method, path, handler, config: { policies } };
}

/** The handler is named, not inline, so that Strapi gives the route a permission of its own. */
function apiRoute(method: string, path: string, handler: string) {
  // Strapi renamed its token strategy during version 5.
  const strategies = [apiKeyStrategy, 'content-api-token', 'api-token', 'users-permissions'];
  return { method, path, handler, config: { auth: { strategies } } };
}

export const routes = {
  admin: {
    type: 'admin',
    routes: [
      adminRoute('GET', '/sources', 'admin.listSources', ACTIONS.read),
      adminRoute('PUT', '/sources', 'admin.saveSources', ACTIONS.edit),
      adminRoute('POST', '/invalidate', 'admin.invalidate', ACTIONS.invalidate),
      adminRoute('GET', '/overview', 'insight.overview', ACTIONS.read),
      adminRoute('GET', '/status', 'insight.status', ACTIONS.read),
      adminRoute('GET', '/routes', 'insight.routes', ACTIONS.read),
      adminRoute('GET', '/entries', 'insight.entries', ACTIONS.read),
      adminRoute('GET', '/activity', 'insight.activity', ACTIONS.read),
      adminRoute('GET', '/element', 'insight.element', ACTIONS.read),
      adminRoute('GET', '/settings', 'settings.list', ACTIONS.settings),
      adminRoute('PUT', '/settings', 'settings.save', ACTIONS.settings),
      adminRoute('POST', '/operations/:operation', 'admin.start', ACTIONS.invalidate),
      adminRoute('POST', '/purgers/test', 'admin.test', ACTIONS.invalidate),
      adminRoute('POST', '/purgers/retry', 'admin.retry', ACTIONS.invalidate),
    ],
  },
  'content-api': {
    type: 'content-api',
    routes: [
      ...['GET', 'POST'].map((method) => apiRoute(method, '/invalidate', 'cache.invalidate')),
      ...[...OPERATIONS, 'retry', 'test'].map((name) => apiRoute('POST', `/${name}`, `cache.${name}`)),
      ...['status', 'metrics'].map((name) => apiRoute('GET', `/${name}`, `cache.${name}`)),
      { method: 'GET', path: '/holes.js', handler: serveHoleScript, config: { auth: false } },
    ],
  },
};
