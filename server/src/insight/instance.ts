import { hostname } from 'node:os';

/** Identifies this process in the admin panel and the status, since statistics are per process. */
export const instanceName = (): string => `${hostname()}:${process.pid}`;
