export interface Check {
  readonly name: string
  /** Something that is `absent` is not needed by these settings. */
  readonly verdict: "ok" | "absent" | "failed"
  readonly detail: string
}
