/** Runs in the node's network namespace, and hands its parent sockets that belong to it. */
import { connect, createServer } from "node:net"

process.on("message", (/** @type {{ id: number, host: string, port: number, listens: boolean }} */ request) => {
  const { id, host, port, listens } = request
  const socket = listens ? createServer().listen(port, host) : connect(port, host).pause()
  socket.once("error", ({ message }) => process.send?.({ id, error: message }))
  socket.once(listens ? "listening" : "connect", () =>
    process.send?.({ id }, socket, () => "close" in socket && socket.close()),
  )
})
process.send?.({ id: 0 })
