/** A NATS client that writes the protocol's lines on a socket. It shares no code with Tutti or with its NATS library. */
import { once } from "node:events"
import { connect, type Socket } from "node:net"

export interface Message {
  readonly subject: string
  readonly headers: Record<string, string>
  readonly text: string
}

type Payload = string | Uint8Array

export class PlainClient {
  /** The server's `-ERR` lines. */
  readonly errors: Array<string> = []
  readonly #socket: Socket
  readonly #inbox: string
  readonly #listeners = new Map<string, (message: Message) => void>()
  readonly #waiting = new Map<string, (message: Message) => void>()
  readonly #pongs: Array<() => void> = []
  #unread = Buffer.alloc(0)
  #count = 0

  private constructor(socket: Socket, inbox: string) {
    this.#socket = socket
    this.#inbox = inbox
    socket.on("error", (error) => this.errors.push(error.message))
    socket.on("data", (bytes) => {
      this.#unread = Buffer.concat([this.#unread, bytes])
      while (this.#readOne());
    })
  }

  static async connect(port: number, login: object = {}, prefix = "_INBOX"): Promise<PlainClient> {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true })
    await once(socket, "connect")
    const client = new PlainClient(socket, `${prefix}.${socket.localPort}`)
    socket.write(`CONNECT ${JSON.stringify({ verbose: false, headers: true, no_responders: true, ...login })}\r\n`)
    await client.subscribe(`${client.#inbox}.*`, (message) => client.#waiting.get(message.subject)?.(message))
    return client
  }

  #readOne(): boolean {
    const end = this.#unread.indexOf("\r\n")
    if (end < 0) return false
    const line = this.#unread.toString("utf8", 0, end)
    const [verb, subject = "", id = "", ...rest] = line.split(" ")
    let next = end + 2
    if (verb === "MSG" || verb === "HMSG") {
      const [bodyAt, bodyEnd] = [next + (verb === "HMSG" ? Number(rest.at(-2)) : 0), next + Number(rest.at(-1))]
      if (this.#unread.length < bodyEnd + 2) return false
      const [status = "", ...fields] = this.#unread.toString("utf8", next, bodyAt).trim().split("\r\n")
      const headers = Object.fromEntries([["status", status.slice(9)], ...fields.map((it) => it.split(/: (.*)/))])
      this.#listeners.get(id)?.({ subject, headers, text: this.#unread.toString("utf8", bodyAt, bodyEnd) })
      next = bodyEnd + 2
    } else if (verb === "PING") this.#socket.write("PONG\r\n")
    else if (verb === "PONG") this.#pongs.shift()?.()
    else if (verb === "-ERR") this.errors.push(line)
    this.#unread = this.#unread.subarray(next)
    return true
  }

  /** Completes when the server has read all that was sent. */
  flush(): Promise<void> {
    this.#socket.write("PING\r\n")
    return new Promise((resolve) => this.#pongs.push(resolve))
  }

  subscribe(subject: string, listener: (message: Message) => void): Promise<void> {
    this.#listeners.set(String(++this.#count), listener)
    this.#socket.write(`SUB ${subject} ${this.#count}\r\n`)
    return this.flush()
  }

  publish(subject: Payload, payload: Payload, reply: Payload = "", headers: ReadonlyArray<string> = []): void {
    const head = headers.length > 0 ? ["NATS/1.0", ...headers, "", ""].join("\r\n") : ""
    const [headBytes, bodyBytes] = [Buffer.byteLength(head), Buffer.byteLength(payload)]
    const sizes = head ? `${headBytes} ${headBytes + bodyBytes}` : bodyBytes
    const parts = [head ? "HPUB " : "PUB ", subject, " ", reply, ` ${sizes}\r\n`, head, payload, "\r\n"]
    this.#socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))))
  }

  request(subject: Payload, payload: Payload = "", headers: ReadonlyArray<string> = []): Promise<Message> {
    const reply = `${this.#inbox}.${++this.#count}`
    this.publish(subject, payload, reply, headers)
    return new Promise<Message>((resolve) => this.#waiting.set(reply, resolve)).finally(() =>
      this.#waiting.delete(reply),
    )
  }

  /** The reply's JSON, or "no responders". */
  async ask(subject: Payload, payload?: Payload) {
    const { headers, text } = await this.request(subject, payload)
    return headers.status === "503" ? "no responders" : JSON.parse(text)
  }

  close(): void {
    this.#socket.destroy()
  }
}
