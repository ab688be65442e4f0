/** What each byte-level example of docs/protocol.md means, by its title. */
import { Handle, Kind } from "#core/foreign"

export class Named extends Handle {
  constructor(token) {
    super()
    Object.assign(this, { token })
  }
}

const refused = Object.assign(new Error(), { name: "Refused", stack: "", number: 3, _tag: "Refused" })
Object.defineProperty(refused, "name", { enumerable: false })

export const EXAMPLES = {
  "A guest's hello, with one task": {
    kind: Kind.Hello,
    id: 0,
    value: { versions: [1], language: "perl", tasks: { half: {} } },
  },
  'Call 1: run "half" on 3': { kind: Kind.Call, id: 1, call: ["run", "half"], value: 3 },
  "Call 1 fails with the declared error Refused { number: 3 }": { kind: Kind.Fail, id: 1, value: refused },
  'Call 2 replies { a: [null, -1, 0.5, "é"] }': { kind: Kind.Reply, id: 2, value: { a: [null, -1, 0.5, "é"] } },
  "Call 3 may send 16 more items": { kind: Kind.Credit, id: 3, value: 16 },
  "An item of call 3: [2n ** 64n, new Map([[1, true]]), new Date(1000)]": {
    kind: Kind.Item,
    id: 3,
    value: [2n ** 64n, new Map([[1, true]]), new Date(1000)],
  },
  "An item of call 3: Int16Array.of(1, -2)": { kind: Kind.Item, id: 3, value: Int16Array.of(1, -2) },
  "An item of call 3: a Float64Array of 512 zeros, as an attachment": {
    kind: Kind.Item,
    id: 3,
    value: new Float64Array(512),
  },
  'Call 4: run "take" on channel 9': {
    kind: Kind.Call,
    id: 4,
    call: ["run", "take"],
    value: new Named(["channel", 9]),
  },
  "The guest's call 1, for call 4: take from channel 9": {
    kind: Kind.Call,
    id: 1,
    call: ["channel.take", 9, 4],
    value: null,
  },
  "Call 4 waits": { kind: Kind.Free, id: 4, value: null },
  "Call 4 is cancelled": { kind: Kind.Cancel, id: 4, value: null },
  "Handle 9 is no longer needed": { kind: Kind.Release, id: 0, value: [9] },
}
