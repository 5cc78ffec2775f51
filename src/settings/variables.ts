export const PREFIX = 'FLOWKEEPER_';

/** The variables that the client commands read. */
export const CLIENT_VARIABLES = {
  url: `${PREFIX}URL`,
  ca: `${PREFIX}CA`,
  user: `${PREFIX}USER`,
  password: `${PREFIX}PASSWORD`,
  token: `${PREFIX}TOKEN`,
} as const;
