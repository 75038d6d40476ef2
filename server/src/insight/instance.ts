import { hostname } from 'node:os';

/** Says whose figures these are. */
export const instanceName = (): string => `${hostname()}:${process.pid}`;
