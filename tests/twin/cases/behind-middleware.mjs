/** The cases that share an app with a global middleware. */
import guesses from './guesses.mjs';
import handovers from './handovers.mjs';
import requests from './requests.mjs';

export function register(strapi, { route }) {
  const names = ['users/me/offers', 'auth/offers/of', ...[0, 1, 2, 3].map((index) => `varying-${index}`)];
  strapi.server.routes({ type: 'content-api', routes: names.map((name) => route(name, { auth: false })) });
}

export default { ...guesses, ...handovers, ...requests };
