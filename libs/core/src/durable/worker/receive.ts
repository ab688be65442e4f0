import { instanceAt } from "../../actors/worker/handlers.ts"
import { DECLINED } from "../../actors/worker/Instance.ts"
import { deserialize } from "../../codec/codec.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { Node } from "../../kernel/Node.ts"
import type { Headers } from "../../protocol/actors.ts"
import { ACTOR_POST, type Occasion, occasion, type Post, post } from "../../protocol/durable.ts"
import { checkShape, tuple } from "../../protocol/shapes.ts"
import type { Request } from "../../rpc/RpcSession.ts"
import { Inbox } from "./Inbox.ts"

const posted = tuple(post, occasion)

/** Serves `ACTOR_POST`. */
export const receive = (
  node: Node,
  request: Request,
  target: number,
  input: Serialized,
  headers: Headers | undefined,
): void => {
  const opened = deserialize(input)
  checkShape(posted, opened, ACTOR_POST.name)
  const [body, when] = opened as [Post, Occasion]
  const instance = instanceAt(node, target, headers?.key)
  if (instance) Inbox.of(instance).receive(body, { request, target, headers }, when)
  else request.fail(DECLINED)
}
