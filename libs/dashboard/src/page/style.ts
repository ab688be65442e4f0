/** The page's style sheet. It follows the system's choice of light or dark. */
export const style = `
:root {
  color-scheme: light dark;
  --page: #f4f5f8; --card: #fff; --line: #e4e7ed; --track: #eceef3; --text: #1b2030; --soft: #626b80;
  --accent: #4f5bd5; --good: #16855a; --warn: #a86400; --bad: #cf3341;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181c25; --line: #282e3b; --track: #242a36; --text: #e5e8f0; --soft: #939cb1;
    --accent: #8f99ff; --good: #4cc795; --warn: #efb04d; --bad: #ff7883;
  }
}
* { box-sizing: border-box }
body {
  margin: 0 auto; padding: 0 24px 24px; max-width: 1500px; background: var(--page); color: var(--text);
  font: 13px/1.45 system-ui, "Segoe UI", Roboto, sans-serif; font-variant-numeric: tabular-nums;
}
header { display: flex; align-items: center; gap: 14px; padding: 16px 0 14px }
h1 { margin: 0; font-size: 21px; letter-spacing: -.02em; color: var(--accent) }
h2 { margin: 0; font-size: 14px; white-space: nowrap }
#status { flex: 1; color: var(--soft) }
#status::before, .state::before {
  content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 7px; border-radius: 50%;
  background: var(--tone, var(--good));
}
#status.stale { --tone: var(--bad); color: var(--bad) }
button, input {
  font: inherit; color: inherit; background: var(--card); border: 1px solid var(--line); border-radius: 6px;
  padding: 3px 10px;
}
button:enabled { cursor: pointer }
button:disabled { opacity: .4 }
input { width: 300px; min-width: 0; background: var(--page) }
main, .trio, #totals { display: grid; gap: 12px }
main { grid-template-columns: minmax(0, 1fr) }
.trio { grid-template-columns: repeat(auto-fit, minmax(330px, 1fr)) }
#totals { grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)) }
section, .total { background: var(--card); border: 1px solid var(--line); border-radius: 10px; padding: 12px 16px }
.total b { display: block; font-size: 24px; line-height: 1.25; font-weight: 600; letter-spacing: -.02em }
.head { display: flex; align-items: center; gap: 8px; margin-bottom: 6px }
.note { flex: 1 }
.body { overflow: auto; max-height: 320px }
#replicas:has(.body:empty) { display: none }
#workers .body, #failures .body { max-height: none }
.note, .soft, th { color: var(--soft) }
.bad { color: var(--bad) }
.warn { color: var(--warn) }
p { margin: 6px 0 2px }
table { width: 100%; border-collapse: collapse }
th { font-size: 11px; font-weight: 500; text-align: left }
th, td { padding: 4px 14px 4px 0; white-space: nowrap }
th:last-child, td:last-child { padding-right: 0 }
td { border-top: 1px solid var(--line); max-width: 260px; overflow: hidden; text-overflow: ellipsis }
#waits td { max-width: 480px; white-space: normal; overflow-wrap: anywhere }
#waits td:last-child { white-space: nowrap }
#workers th:last-child { width: 42%; min-width: 240px }
.axis { display: flex; justify-content: space-between }
canvas { display: block; width: 100%; height: 20px; border-radius: 4px; background: var(--track) }
.meter {
  display: inline-block; width: 64px; height: 6px; margin-right: 8px; vertical-align: 1px; border-radius: 3px;
  background: linear-gradient(to right, var(--tone, var(--accent)) var(--share), var(--track) 0);
}
.meter.full { --tone: var(--warn) }
.swatch { display: inline-block; width: 9px; height: 9px; margin-right: 6px; border-radius: 2px }
.legend { display: flex; flex-wrap: wrap; gap: 2px 16px; margin-top: 8px; color: var(--soft); overflow-wrap: anywhere }
.idle, .left { --tone: var(--soft) }
.working, .ready { --tone: var(--good) }
.busy { --tone: var(--accent) }
.waiting, .starting, .leaving { --tone: var(--warn) }
.left { --tone: var(--bad) }
.grid { display: flex; flex-wrap: wrap; gap: 2px; margin: 4px 0 10px; max-height: 180px; overflow: auto }
.grid i { width: 10px; height: 10px; border-radius: 2px; cursor: pointer; background: var(--tone) }
.grid .idle { opacity: .3 }
details { border-top: 1px solid var(--line); padding: 5px 0 }
summary { cursor: pointer; white-space: nowrap; overflow: hidden; text-overflow: ellipsis }
summary span { margin-right: 10px }
pre {
  margin: 6px 0 4px; padding: 10px 12px; border-radius: 6px; background: var(--page); white-space: pre-wrap;
  overflow-wrap: anywhere; font: 12px/1.5 ui-monospace, monospace;
}
`
