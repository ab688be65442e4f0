/** `#core`: what the runtime and the test kit use beyond `tutti/plugin`. */
export { defaultLimits } from "./node/Limits.ts"
