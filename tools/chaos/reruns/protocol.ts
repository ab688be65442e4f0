/** What passes between the tool and one run of the writer, as lines of JSON. The run ends well when its stdin closes. */
import type { Held } from "../Register.ts"

export type Order =
  | { readonly kind: "read"; readonly key: string }
  | { readonly kind: "write"; readonly key: string; readonly serial: number; readonly bytes: number }
  | { readonly kind: "exit" }

export type Answer =
  | { readonly kind: "held"; readonly key: string; readonly held: Held }
  | { readonly kind: "failed"; readonly key: string; readonly tag: string; readonly message: string }
