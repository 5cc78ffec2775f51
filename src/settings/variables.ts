export const PREFIX = 'FLOWKEEPER_';

/** Those that the commands for a running controller read. */
export const CLIENT_VARIABLES = {
  url: `${PREFIX}URL`,
  ca: `${PREFIX}CA`,
  user: `${PREFIX}USER`,
  password: `${PREFIX}PASSWORD`,
  token: `${PREFIX}TOKEN`,
} as const;
