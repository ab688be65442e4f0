/** `#core/reconnect`: what only a program that reconnects loads. */
export { reconnecting } from "./assembly/reconnecting.ts"
