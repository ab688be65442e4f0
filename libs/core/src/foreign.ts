/** `#core/foreign`: workers in other languages. It is apart from `#core` because few workers need it. */
export { Adapter } from "./foreign/Adapter.ts"
export { type Greeting, readGreeting } from "./foreign/greeting.ts"
export { type Incoming, Kind, MessageReader, type Outgoing, type Token, writeMessage } from "./foreign/messages.ts"
export { Handle } from "./kernel/Handle.ts"
