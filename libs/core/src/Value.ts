/** Sendable values as bytes, in the codec that carries them between workers. */
export { fromBytes, toBytes } from "./codec/codec.ts"
