/** What travels as an address and not as a copy. It is all that the codec knows of handles. */
export abstract class Addressable {
  /** Keeps any other object from passing for one. */
  declare protected readonly brand: never
}
