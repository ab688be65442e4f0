/**
 * TCP on loopback for Effect's cluster. Effect's own adapter, in @effect/platform-node, needs a later Node than Tutti
 * does. This one has no back pressure and no reconnection, and turns Nagle's algorithm off.
 */
import { once } from "node:events"
import { type AddressInfo, type Socket as Connection, connect, createServer } from "node:net"
import { Effect, Layer, Queue } from "effect"
import { Runners } from "effect/cluster"
import { NetAddress } from "effect/net"
import { RpcClient, RpcSerialization } from "effect/rpc"
import { Socket, SocketServer } from "effect/socket"

export const HOST = "127.0.0.1"

const socketOf = (connection: Connection): Socket.Socket => {
  const write = (chunk: Uint8Array | string | Socket.CloseEvent) =>
    Effect.sync(() => void (Socket.isCloseEvent(chunk) ? connection.end() : connection.write(chunk)))
  connection.setNoDelay(true)
  return Socket.make({
    reader: Effect.map(Queue.make<Uint8Array>(), (chunks) => {
      connection.on("data", (chunk) => Queue.offerUnsafe(chunks, chunk))
      return { pull: Queue.takeAll(chunks), upgrade: () => Effect.die("These sockets have no TLS.") }
    }),
    writer: Effect.succeed({ write, writeAll: (chunks) => Effect.forEach(chunks, write, { discard: true }) }),
  })
}

/** Listens on a free port until the process ends. */
export const listen = async () => {
  const accepted = Effect.runSync(Queue.make<Connection>())
  const server = createServer((connection) => Queue.offerUnsafe(accepted, connection)).listen(0, HOST)
  await once(server, "listening")
  const { port } = server.address() as AddressInfo
  const layer = Layer.succeed(SocketServer.SocketServer, {
    address: NetAddress.socketAddressFromInputUnsafe({ address: HOST, port }),
    run: (serve) => Effect.forever(Effect.flatMap(Queue.take(accepted), (it) => Effect.forkChild(serve(socketOf(it))))),
  })
  return { port, layer }
}

export const dialling = Layer.effect(
  Runners.RpcClientProtocol,
  Effect.map(Effect.service(RpcSerialization.RpcSerialization), (serialization) => ({
    codecFor: serialization.codecFor,
    make: ({ port }) =>
      RpcClient.makeProtocolSocket().pipe(
        Effect.provideServiceEffect(
          Socket.Socket,
          Effect.sync(() => socketOf(connect(port, HOST))),
        ),
        Effect.provideService(RpcSerialization.RpcSerialization, serialization),
      ),
  })),
)
