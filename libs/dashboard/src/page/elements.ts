import { wording } from "./wording.ts"

/** A string always becomes text, and never markup. */
export type Content = string | Node | ReadonlyArray<string | Node>

/** The page's building blocks. These methods run in the browser: see document.ts. */
export const elements = {
  ...wording,

  find<E extends HTMLElement = HTMLElement>(selector: string): E {
    return document.querySelector<E>(selector)!
  },

  element<Tag extends keyof HTMLElementTagNameMap>(
    tag: Tag,
    className: string,
    content: Content = [],
  ): HTMLElementTagNameMap[Tag] {
    const element = document.createElement(tag)
    element.className = className
    for (const part of [content].flat()) element.append(part)
    return element
  },

  table(heads: ReadonlyArray<Content>, rows: ReadonlyArray<ReadonlyArray<Content>>): HTMLElement {
    const head = this.element(
      "tr",
      "",
      heads.map((content) => this.element("th", "", content)),
    )
    const body = rows.map((cells) =>
      this.element(
        "tr",
        "",
        cells.map((content) =>
          Object.assign(this.element("td", "", content), typeof content === "string" && { title: content }),
        ),
      ),
    )
    return this.element("table", "", [this.element("thead", "", head), this.element("tbody", "", body)])
  },

  meter(share: number, className = ""): HTMLElement {
    const meter = this.element("span", `meter ${className}`)
    meter.style.setProperty("--share", `${100 * share}%`)
    return meter
  },

  /** Fills a section. One in which text is selected stays as it is, so that the text can be copied. */
  show(id: string, note: string, content: Content): void {
    const body = this.find(`#${id} .body`)
    const selection = getSelection()
    if (selection && !selection.isCollapsed && body.contains(selection.anchorNode)) return
    this.find(`#${id} .note`).textContent = note
    body.replaceChildren(...[content].flat())
  },

  /** Fills a section with the first rows of `total`. */
  showRows(
    id: string,
    total: number,
    ifNone: string,
    heads: ReadonlyArray<string>,
    rows: ReadonlyArray<ReadonlyArray<Content>>,
  ): void {
    const note = total > rows.length ? `${rows.length} of ${this.count(total)}` : ""
    this.show(id, note, rows.length === 0 ? this.element("p", "soft", ifNone) : this.table(heads, rows))
  },
}
