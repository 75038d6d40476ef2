import { randomUUID } from 'node:crypto';

import supertest from 'supertest';

import { PERMISSION, ROLE } from './uids.mjs';

export const PASSWORD = 'Test-password-1';

export const withBearer = ({ origin }, token) => supertest.agent(origin).auth(token, { type: 'bearer' });

export async function createToken(app, type = 'full-access', permissions = undefined) {
  const token = await app.strapi
    .service('admin::api-token')
    .create({ name: randomUUID(), type, permissions, lifespan: null });
  return { ...token, http: withBearer(app, token.accessKey) };
}

export const findRole = ({ strapi }, type) => strapi.db.query(ROLE).findOne({ where: { type } });

export async function grant(app, type, ...actions) {
  const role = await findRole(app, type);
  for (const action of actions) await app.strapi.db.query(PERMISSION).create({ data: { action, role: role.id } });
}

export async function withdraw({ strapi }, type, action) {
  await strapi.db.query(PERMISSION).delete({ where: { action, role: { type } } });
}

export async function createUser(app, type = 'authenticated') {
  const username = randomUUID();
  const role = await findRole(app, type);
  const plugin = app.strapi.plugin('users-permissions');
  const user = await plugin
    .service('user')
    .add({ username, email: `${username}@example.com`, confirmed: true, role: role.id });
  const jwt = await plugin.service('jwt').issue({ id: user.id });
  return { ...user, jwt, http: withBearer(app, jwt) };
}

/** A super admin, or with `actions` an admin whose role has only those. */
export async function createAdmin(app, actions = undefined) {
  const roles = app.strapi.service('admin::role');
  const role = actions ? await roles.create({ name: randomUUID() }) : await roles.getSuperAdmin();
  if (actions)
    await roles.assignPermissions(
      role.id,
      actions.map((action) => (action.action ? action : { action })),
    );

  const email = `${randomUUID()}@example.com`;
  const user = await app.strapi.service('admin::user').create({
    email,
    firstname: 'Editor',
    password: PASSWORD,
    isActive: true,
    registrationToken: null,
    roles: [role.id],
  });
  const { body } = await app.http.post('/admin/login').send({ email, password: PASSWORD }).expect(200);
  return { ...user, token: body.data.token, http: withBearer(app, body.data.token) };
}
