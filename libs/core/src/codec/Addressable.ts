import { Described } from "../base/Described.ts"

/** What travels as an address and not as a copy. It is all that the codec knows of handles. */
export abstract class Addressable extends Described {
  /** Keeps any other object from passing for one. */
  declare protected readonly brand: never
}
