/** Why a worker does not import a module. Its stack would show only Tutti, so it has none. */
export class Refusal extends Error {
  override readonly stack: string = this.message
}
