/** What the server and the admin panel say to each other. This folder imports no other, so that both can import it. */
export type * from './activity';
export type * from './cached';
export * from './flags';
export * from './operations';
export * from './outcomes';
export * from './plugin';
export type * from './routes';
export * from './settings';
export * from './status';
