import type { Overview } from "tutti/plugin"
import { type Timelines, type View, workers } from "./workers.ts"

/** Keeps the page up to date. These methods run in the browser: see document.ts. */
export const app = {
  ...workers,

  async start(): Promise<void> {
    const REFRESH_MILLIS = 1000
    const view: View = { rowsPerPage: 16, filter: "", page: 0, isPaused: false, colours: new Map() }
    this.listen(view)
    for (;;) {
      // Redrawing under a pressed button would swallow the click.
      if (!view.isPaused && !document.hidden && !document.querySelector(".body:active")) await this.refresh(view)
      await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLIS))
    }
  },

  listen(view: View): void {
    const filter = this.find<HTMLInputElement>("#filter")
    const pause = this.find("#pause")
    filter.addEventListener("input", () => this.change(view, { filter: filter.value, page: 0 }))
    this.find("#earlier").addEventListener("click", () => this.change(view, { page: view.page - 1 }))
    this.find("#later").addEventListener("click", () => this.change(view, { page: view.page + 1 }))
    this.find("#workers").addEventListener("click", ({ target }) => {
      const index = (target as HTMLElement).dataset.index
      if (index) this.change(view, { page: Math.floor(Number(index) / view.rowsPerPage) })
    })
    pause.addEventListener("click", () => {
      view.isPaused = !view.isPaused
      pause.textContent = view.isPaused ? "Resume" : "Pause"
    })
  },

  change(view: View, changes: Partial<View>): void {
    void this.refresh(Object.assign(view, changes))
  },

  async read<A>(path: string): Promise<A> {
    const token = new URLSearchParams(location.search).get("token")
    const response = await fetch(path, { headers: token === null ? {} : { Authorization: `Bearer ${token}` } })
    if (!response.ok) throw new Error(await response.text())
    return response.json()
  },

  async refresh(view: View): Promise<void> {
    const PATIENCE_MILLIS = 2000
    const late = setTimeout(
      () => this.say("stale", "The controller does not answer: the program itself is computing."),
      PATIENCE_MILLIS,
    )
    try {
      const overview = await this.read<Overview>("state")
      const page = this.pageOf(this.matching(overview, view), view)
      const timelines = await this.read<Timelines>(`timelines?${page.map(({ id }) => `node=${id}`).join("&")}`)
      this.showTotals(overview)
      this.showReplicas(overview)
      this.showWaits(overview)
      this.showWorkers(overview, timelines, view)
      this.showMaps(overview)
      this.showActors(overview)
      this.showChannels(overview)
      this.showResources(overview)
      this.showFailures(overview)
      if (overview.trouble) this.say("stale", overview.trouble)
      else this.say("", `Up for ${this.duration(overview.now)}`)
    } catch (error) {
      this.say(
        "stale",
        `The program has ended, or cannot be reached. This is its last state. (${(error as Error).message})`,
      )
    }
    clearTimeout(late)
  },

  say(className: string, textContent: string): void {
    Object.assign(this.find("#status"), { className, textContent })
  },
}
