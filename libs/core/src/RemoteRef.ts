/** A value that lives on one worker, and that any node can read, replace or send work to. */
import * as Effect from "effect/Effect"
import type { Pipeable } from "effect/Pipeable"
import { dual, type Signature } from "./base/dual.ts"
import { InvalidValue, type RefUnset } from "./base/Errors.ts"
import type { WorkerId } from "./base/ids.ts"
import { Code } from "./cluster/Code.ts"
import { CodeRegistry } from "./cluster/CodeRegistry.ts"
import type { Target } from "./cluster/Target.ts"
import { serialize } from "./codec/codec.ts"
import { withHandle } from "./kernel/Handle.ts"
import { request } from "./kernel/requests.ts"
import { type Op, type Owned, withNode } from "./kernel/service.ts"
import { type OptionNames, warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { TARGET_OPTIONS } from "./optionNames.ts"
import { RELEASE } from "./protocol/node.ts"
import { REF_WORK, type RefWork } from "./protocol/refs.ts"
import { RefHandle } from "./refs/caller/RefHandle.ts"
import { refuseReentry } from "./refs/caller/reentry.ts"
import { refMaker } from "./refs/owner/handlers.ts"
import { RefCell } from "./refs/owner/RefCell.ts"
import type { Work } from "./Task.ts"
import { awaitResult, Origin, serializeInput, specFor } from "./tasks/caller/calling.ts"
import { place } from "./tasks/caller/place.ts"
import { executionOf } from "./tasks/worker/Execution.ts"

/** A handle that can be passed, at any depth, in an input, a result or a message. */
export interface RemoteRef<A> extends Pipeable {
  readonly owner: WorkerId
  /** `RemoteRef.get`, for plain async code. */
  get(): Promise<A>
  /** `RemoteRef.set`, for plain async code. */
  set(value: A): Promise<void>
  readonly _types?: (value: A) => A
}

/** Any reference, whatever it holds. */
type AnyRef = Pick<RemoteRef<unknown>, "owner" | "get">

/** A reference that can be set to an `A`, whatever else it takes. */
type Accepting<A> = AnyRef & { readonly set: (value: A) => Promise<void> }

type ValuesOf<Refs> = { -readonly [K in keyof Refs]: Refs[K] extends { get(): Promise<infer A> } ? A : never }

interface Placement {
  /** Default: this node. */
  readonly on?: Target | undefined
  /** Whether the value counts towards its worker's `memoryLimit`, and may go to disk between uses. Default: false. */
  readonly spill?: boolean | undefined
}

const PLACEMENT_OPTIONS: OptionNames<Placement> = { on: TARGET_OPTIONS, spill: true }

const isHandle = (first: unknown): boolean => first instanceof RefHandle

/** No work is a list, so one that comes first is of references. */
const WITH_WORK: Signature = {
  arity: 2,
  hasOptions: true,
  isHandle: (first) => isHandle(first) || Array.isArray(first),
}

const withRef = <A, E, R>(ref: unknown, use: (ref: RefHandle) => Effect.Effect<A, E, R>) =>
  withHandle(RefHandle, "reference", ref, use)

const makeWith = <A>(value: readonly [A] | undefined, options: Placement | undefined): Owned<RemoteRef<A>> =>
  withNode((node) => {
    const serialized = serialize(value?.[0], "value", node.limits)
    const settings = { isSet: value !== undefined, spill: options?.spill === true }
    return Effect.map(
      place(node, options?.on ?? node.id, refMaker, serialized, settings),
      ({ owner, id, ownership }) => {
        const ref = new RefHandle(node, owner, id)
        ref.ownership = ownership
        ref.sawValue(serialized)
        return ref as RemoteRef<A>
      },
    )
  })

/** Puts a copy of the value on a worker, until the scope closes. */
export const make = <A>(value: A, options?: Placement): Owned<RemoteRef<A>> => {
  warnOfUnknownOptions("RemoteRef.make", options, PLACEMENT_OPTIONS)
  return makeWith([value], options)
}

/** A reference with no value yet, for `compute` to fill where it lies. */
export const empty = <A>(options?: Placement): Owned<RemoteRef<A>> => {
  warnOfUnknownOptions("RemoteRef.empty", options, PLACEMENT_OPTIONS)
  return makeWith<A>(undefined, options)
}

/** A worker's variable of that name. It lasts until it is unset or the worker leaves. */
export const named = <A>(name: string, worker: WorkerId): RemoteRef<A> =>
  new RefHandle(undefined, worker, String(name)) as RemoteRef<A>

/** A copy of the value. It does not wait for work that is running on the reference. */
export const get = <A>(ref: RemoteRef<A>): Op<A, RefUnset> => withRef(ref, (handle) => handle.read() as Op<A>)

/**
 * The live value, with no copy, for a task that runs on the owner. It takes no turn, so any number of tasks can read
 * at once, and none may change it.
 */
export const borrow = <A>(ref: RemoteRef<A>): Op<A, RefUnset> =>
  withRef(ref, ({ owner, liveId }) =>
    withNode((node) => {
      if (owner !== node.id) {
        const message = `A value of worker ${owner} cannot be borrowed on worker ${node.id}. Run the task on its owner, or copy it with RemoteRef.get.`
        throw new InvalidValue({ message })
      }
      const cell = RefCell.at(node, liveId)
      try {
        return Effect.succeed(cell.read(node) as A)
      } finally {
        cell.tidy(node)
      }
    }),
  )

export const set: {
  /** A lone reference is taken for the one to set. To make it the value, give both arguments. */
  (value: AnyRef): void
  <A>(value: A): (ref: Accepting<A>) => Op<void>
  <A>(ref: RemoteRef<A>, value: NoInfer<A>): Op<void>
} = dual(
  { arity: 2, isHandle },
  <A>(ref: RemoteRef<A>, value: NoInfer<A>): Op<void> => withRef(ref, (handle) => handle.write([value])),
)

/** Drops the value. The reference can be set again. */
export const unset = <A>(ref: RemoteRef<A>): Op<void> => withRef(ref, (handle) => handle.write(undefined))

/** Frees the reference before its scope closes. Any later use is `RefReleased`. */
export const release = (ref: AnyRef): Op<void> =>
  withRef(
    ref,
    (handle) => handle.ownership?.release ?? withNode((node) => request(node, handle.owner, RELEASE, handle.liveId)),
  )

const workOn = <A, E>(
  mode: RefWork["mode"],
  refs: unknown,
  work: unknown,
  given: { readonly input: unknown } | undefined,
): Op<A, E> =>
  withNode((node, fiber) => {
    const handles: Array<unknown> = Array.isArray(refs) ? refs : [refs]
    const [first] = handles
    if (!(first instanceof RefHandle) || !handles.every((it): it is RefHandle => it instanceof RefHandle)) {
      throw new InvalidValue({ message: `RemoteRef.${mode} needs a reference. Is a \`yield*\` missing?` })
    }
    const stranger = handles.find(({ owner }) => owner !== first.owner)
    if (stranger) {
      const message = `References that are used together need one owner, and these are on workers ${first.owner} and ${stranger.owner}. Pass one as input, and read it there.`
      throw new InvalidValue({ message })
    }
    const detail: RefWork = {
      ids: handles.map(({ liveId }) => liveId),
      mode,
      isMany: Array.isArray(refs),
      hasInput: given !== undefined,
    }
    refuseReentry(executionOf(fiber), first.owner, detail.ids)
    const code = node.get(CodeRegistry).codeOf(work)
    const input =
      mode === "compute"
        ? serializeInput(node, code, given?.input, undefined)
        : serialize(given?.input, "input", node.limits)
    if (mode === "compute") first.sawWork()
    const origin = new Origin(fiber)
    // Only `use` gets the work's result.
    const reader = mode === "use" ? code : new Code(code.spec, { error: code.schemas.error })
    return awaitResult<A, E>(node, reader, specFor(code, REF_WORK, input, { on: first.owner }, origin, detail), origin)
  })

/** Runs work on the owner, and keeps its result there as the value. That never travels, so it may be anything. */
export const compute: {
  <I, A, E = never>(work: Work<I, A, E>, input: I): (ref: Accepting<A>) => Op<void, E>
  <I, A, E = never>(ref: RemoteRef<A>, work: Work<I, A, E>, input: I): Op<void, E>
} = dual(
  { arity: 3, isHandle },
  <I, A, E = never>(ref: RemoteRef<A>, work: Work<I, A, E>, input: I): Op<void, E> =>
    workOn("compute", ref, work, { input }),
)

/** Replaces the value by the work's result for it, on the owner. With `input`, the work takes `[value, input]`. */
export const update: {
  <A, E = never>(work: Work<A, A, E>): (ref: RemoteRef<A>) => Op<void, E | RefUnset>
  <A, I, E = never>(
    work: Work<[A, I], A, E>,
    options: { readonly input: I },
  ): (ref: RemoteRef<A>) => Op<void, E | RefUnset>
  <A, E = never>(ref: RemoteRef<A>, work: Work<A, A, E>): Op<void, E | RefUnset>
  <A, I, E = never>(ref: RemoteRef<A>, work: Work<[A, I], A, E>, options: { readonly input: I }): Op<void, E | RefUnset>
} = dual(WITH_WORK, (ref: unknown, work: unknown, options?: { readonly input: unknown }): Op<void, unknown> => {
  warnOfUnknownOptions("RemoteRef.update", options, { input: true })
  return workOn("update", ref, work, options)
})

/**
 * Runs work on the value where it lies, and gives its result. Several references of one owner come as an array. With
 * `input`, the work takes `[value, input]`. `compute`, `update`, `use` and `set` run one at a time on each reference.
 *
 * @example
 * const length = yield* RemoteRef.use(rows, (rows) => rows.length)
 */
export const use: {
  <A, B, E = never>(work: Work<A, B, E>): (ref: RemoteRef<A>) => Op<B, E | RefUnset>
  <A, I, B, E = never>(
    work: Work<[A, I], B, E>,
    options: { readonly input: I },
  ): (ref: RemoteRef<A>) => Op<B, E | RefUnset>
  <A, B, E = never>(ref: RemoteRef<A>, work: Work<A, B, E>): Op<B, E | RefUnset>
  <A, I, B, E = never>(ref: RemoteRef<A>, work: Work<[A, I], B, E>, options: { readonly input: I }): Op<B, E | RefUnset>
  <const Refs extends ReadonlyArray<AnyRef>, B, E = never>(
    refs: Refs,
    work: Work<ValuesOf<Refs>, B, E>,
  ): Op<B, E | RefUnset>
  <const Refs extends ReadonlyArray<AnyRef>, I, B, E = never>(
    refs: Refs,
    work: Work<[ValuesOf<Refs>, I], B, E>,
    options: { readonly input: I },
  ): Op<B, E | RefUnset>
} = dual(WITH_WORK, (refs: unknown, work: unknown, options?: { readonly input: unknown }): Op<unknown, unknown> => {
  warnOfUnknownOptions("RemoteRef.use", options, { input: true })
  return workOn("use", refs, work, options)
})
