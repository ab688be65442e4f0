import type { Bar, NodeView, Overview } from "tutti/plugin"
import { lists } from "./lists.ts"

export type Timelines = Readonly<Record<number, ReadonlyArray<Bar>>>

/** What the person at the page has chosen, and what stays the same from one drawing to the next. */
export interface View {
  readonly rowsPerPage: number
  filter: string
  page: number
  isPaused: boolean
  /** Tasks get their colours in the order in which they are first seen. */
  readonly colours: Map<string, string>
}

/** The workers: a square for each, and a page of rows with timelines. These methods run in the browser: see document.ts. */
export const workers = {
  ...lists,

  matching({ nodes, now, replication }: Overview, { filter }: View): Array<NodeView> {
    const words = filter.trim().toLowerCase()
    if (/^\d+$/.test(words) && nodes.some(({ id }) => id === Number(words)))
      return nodes.filter(({ id }) => id === Number(words))
    return nodes.filter((node) =>
      [this.nodeName(node.id, { replication }), this.where(node), node.state, this.doing(node, now)]
        .join(" ")
        .toLowerCase()
        .includes(words),
    )
  },

  /** Moves the view to the last page if it is past that. */
  pageOf(matching: ReadonlyArray<NodeView>, view: View): Array<NodeView> {
    view.page = Math.max(0, Math.min(view.page, Math.ceil(matching.length / view.rowsPerPage) - 1))
    return matching.slice(view.page * view.rowsPerPage, (view.page + 1) * view.rowsPerPage)
  },

  colourOf(name: string, { colours }: View): string {
    // The golden angle keeps each new hue far from those before it.
    if (!colours.has(name)) colours.set(name, `oklch(0.68 0.14 ${(268 + 137.5 * colours.size) % 360})`)
    return colours.get(name)!
  },

  showWorkers(overview: Overview, timelines: Timelines, view: View): void {
    const matching = this.matching(overview, view)
    const page = this.pageOf(matching, view)
    const first = view.page * view.rowsPerPage
    const span = Math.min(overview.historyMillis, Math.max(overview.historyMillis / 6, overview.now))
    const canvases = page.map(() => this.element("canvas", ""))
    const rows = page.map((node, row) => [
      this.nodeName(node.id, overview),
      this.where(node),
      this.element("span", `state ${node.state}`, node.state),
      [this.meter(node.load), `${Math.round(100 * node.load)}%`],
      [this.bytes(node.heapBytes), this.element("span", "soft", ` / ${this.bytes(node.processBytes)}`)],
      this.count(node.started),
      this.doing(node, overview.now),
      canvases[row]!,
    ])
    const ends = [`${this.duration(span)} ago`, "now"].map((end) => this.element("span", "", end))
    const heads = [
      "Node",
      "Where",
      "State",
      "Load",
      "Heap / process",
      "Calls",
      "Running",
      this.element("div", "axis", ends),
    ]
    const isPaged = matching.length > page.length
    this.show("workers", isPaged ? `${first + 1}–${first + page.length} of ${this.count(matching.length)}` : "", [
      isPaged ? this.grid(matching, overview) : "",
      page.length > 0 ? this.table(heads, rows) : this.element("p", "soft", "No worker matches the filter."),
      this.legend(
        page.flatMap(({ id }) => timelines[id] ?? []),
        view,
      ),
    ])
    this.find<HTMLButtonElement>("#earlier").disabled = first === 0
    this.find<HTMLButtonElement>("#later").disabled = first + page.length >= matching.length
    page.forEach(({ id }, row) => this.draw(canvases[row]!, timelines[id] ?? [], overview.now - span, span, view))
  },

  grid(nodes: ReadonlyArray<NodeView>, overview: Overview): HTMLElement {
    const squares = nodes.map((node, index) => {
      const square = this.element("i", node.state)
      square.title = `${this.nodeName(node.id, overview)}: ${node.state} ${this.doing(node, overview.now)}`
      square.dataset.index = String(index)
      return square
    })
    return this.element("div", "grid", squares)
  },

  legend(bars: ReadonlyArray<Bar>, view: View): HTMLElement {
    const keys = [...new Set(bars.map(({ name }) => name))].sort().map((name) => {
      const swatch = this.element("i", "swatch")
      swatch.style.background = this.colourOf(name, view)
      return this.element("span", "", [swatch, name])
    })
    const hint = bars.some(({ isAsync }) => isAsync) ? "A thin bar is a call that awaits something." : ""
    return this.element("div", "legend", [...keys, hint])
  },

  /** Calls that await lie in a thin band beneath those that compute. */
  draw(canvas: HTMLCanvasElement, bars: ReadonlyArray<Bar>, from: number, span: number, view: View): void {
    const width = Math.round(canvas.clientWidth * devicePixelRatio)
    const height = Math.round(canvas.clientHeight * devicePixelRatio)
    const pen = Object.assign(canvas, { width, height }).getContext("2d")!
    for (const { name, isAsync, began, ended } of bars) {
      const length = Math.max(1, (width * (ended - began)) / span - 1)
      pen.fillStyle = this.colourOf(name, view)
      pen.fillRect((width * (began - from)) / span, isAsync ? 0.8 * height : 0, length, (isAsync ? 0.2 : 0.72) * height)
    }
    canvas.addEventListener("mousemove", ({ offsetX }) => {
      const pixel = span / canvas.clientWidth
      const at = from + offsetX * pixel
      canvas.title = bars
        .filter(({ began, ended }) => began - pixel <= at && at <= ended + pixel)
        .map(
          ({ name, calls, began, ended }) => `${name}: ${this.count(calls)} call(s) in ${this.count(ended - began)} ms`,
        )
        .join("\n")
    })
  },
}
