/** The administrator's client of the API server. */
import { once, setMaxListeners } from "node:events"
import type { IncomingMessage } from "node:http"
import { request } from "node:https"
import { createInterface } from "node:readline"
import { text } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"
import type { KubeObject } from "./objects.ts"

const REWATCH_MILLIS = 200

export class Api {
  readonly #server: string
  readonly #ca: Buffer
  readonly #token: string
  readonly #closed = new AbortController()

  constructor(server: string, ca: Buffer, token: string) {
    this.#server = server
    this.#ca = ca
    this.#token = token
    setMaxListeners(0, this.#closed.signal)
  }

  /** Gives undefined for an object that is not there, or that another has taken the place of. */
  async send<A>(method: string, path: string, body?: object): Promise<A | undefined> {
    const response = await this.#open(method, path, body)
    const reply = await text(response)
    if (response.statusCode === 404 || response.statusCode === 409) return undefined
    if (response.statusCode! >= 300) throw new Error(`${method} ${path} gave ${response.statusCode}: ${reply}`)
    return JSON.parse(reply)
  }

  async isReady(): Promise<boolean> {
    return (await this.#open("GET", "/readyz")).resume().statusCode === 200
  }

  /** Tells of each object that is there, and then of every change, until `close`. */
  async watch<A extends KubeObject>(path: string, seen: (object: A, isGone: boolean) => void): Promise<void> {
    for (; !this.#closed.signal.aborted; await sleep(REWATCH_MILLIS)) {
      try {
        const response = await this.#open("GET", `${path}${path.includes("?") ? "&" : "?"}watch=true`)
        for await (const line of createInterface({ input: response })) {
          const { type, object } = JSON.parse(line)
          if (object?.metadata?.uid) seen(object, type === "DELETED")
        }
      } catch (error) {
        if (!this.#closed.signal.aborted) throw error
      }
    }
  }

  close(): void {
    this.#closed.abort()
  }

  async #open(method: string, path: string, body?: object): Promise<IncomingMessage> {
    const content = body ? JSON.stringify(body) : ""
    const headers = {
      authorization: `Bearer ${this.#token}`,
      "content-type": method === "PATCH" ? "application/strategic-merge-patch+json" : "application/json",
      "content-length": Buffer.byteLength(content),
    }
    const sent = request(this.#server + path, { method, headers, ca: this.#ca, signal: this.#closed.signal })
    // An error after the response has begun is the response's too.
    sent.on("error", () => {})
    return (await once(sent.end(content), "response"))[0]
  }
}
