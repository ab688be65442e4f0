/** `tutti/transport-nats`: clusters of many machines, over a NATS server. It loads the `nats` client only to dial. */
export { type Access, DEFAULT_CLUSTER, routeTo, subjectToken } from "./access.ts"
export { findServer } from "./server/binary.ts"
export { type PrivateServer, type ServerOptions, startServer } from "./server/privateServer.ts"
export { loginSettings, type NatsSettings, nats } from "./transport.ts"
