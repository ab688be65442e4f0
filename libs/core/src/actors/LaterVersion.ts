/** The cause of a `StoreFailed` for a state that newer code has written. */
export class LaterVersion extends Error {}
