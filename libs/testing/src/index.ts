/** `tutti/testing`: a kit for testing programs and plugins. */
export * as TestChannel from "./TestChannel.ts"
