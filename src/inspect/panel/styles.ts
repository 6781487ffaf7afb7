import { ROW_HEIGHT } from './list.js';

const LIGHT = `color-scheme: light; --paper: #fff; --shade: #f5f6f9; --line: #dfe2e9; --ink: #1b2030; --soft: #5c6478;
  --accent: #3454d1; --tint: #e8edfd; --good: #137547; --warn: #8f5a00; --bad: #c22636; --wire: #98a1b5;`;

const DARK = `color-scheme: dark; --paper: #14171f; --shade: #1c202b; --line: #2e3443; --ink: #e5e8f0; --soft: #9ba4b9;
  --accent: #93abff; --tint: #232d4d; --good: #5fd39a; --warn: #f0b955; --bad: #ff8a94; --wire: #616b84;`;

const CSS = `
:host { all: initial; display: block; height: 100%; min-height: 420px; container-type: size; position: relative; }
* { box-sizing: border-box; }
.panel { ${LIGHT} --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; position: absolute; inset: 0;
  display: flex; flex-direction: column; overflow: hidden; direction: ltr; border: 1px solid var(--line);
  border-radius: 10px; background: var(--paper); color: var(--ink); font: 13px/1.45 system-ui, sans-serif; }
.panel.dark { ${DARK} }
@media (prefers-color-scheme: dark) { .panel.auto { ${DARK} } }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
.heard { --status: var(--good); }
.unheard { --status: var(--warn); }
.failed { --status: var(--bad); }
.quiet, .waiting { --status: var(--wire); }
.note { margin: 0; padding: 20px 16px; color: var(--soft); text-align: center; }
.error { color: var(--bad); overflow-wrap: anywhere; }
.time { color: var(--soft); font-size: 12px; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }

button, input { padding: 4px 10px; border: 1px solid var(--line); border-radius: 6px; background: var(--paper);
  color: inherit; font: inherit; }
button { cursor: pointer; }
button:hover { border-color: var(--wire); }
::placeholder { color: var(--soft); }
.toolbar { display: flex; gap: 8px; align-items: center; padding: 10px 12px 4px; background: var(--shade); }
.toolbar input { flex: 1; min-width: 0; }
.toolbar button { min-width: 72px; }
.title { --status: var(--good); max-width: 30%; margin-right: 6px; overflow: hidden; text-overflow: ellipsis;
  white-space: nowrap; }
.title.paused { --status: var(--warn); }
.title::before, .row time::before, h2::before { content: ''; display: inline-block; width: 8px; height: 8px;
  margin-right: 8px; border-radius: 50%; background: var(--status); vertical-align: 0.05em; }
.tabs { display: flex; flex: none; gap: 12px; align-items: center; justify-content: space-between;
  padding: 0 12px 0 4px; overflow-x: auto; border-bottom: 1px solid var(--line); background: var(--shade);
  white-space: nowrap; }
[role=tab], [role=tab]:hover { padding: 8px 10px 6px; border: 0; border-bottom: 2px solid transparent; border-radius: 0;
  background: none; color: var(--soft); }
[role=tab]:hover { color: var(--ink); }
[role=tab][aria-selected=true] { border-color: var(--accent); color: var(--ink); }
.badge { margin-left: 6px; padding: 0 6px; border-radius: 8px; background: var(--status); color: var(--paper);
  font-size: 11px; font-weight: 600; }
.status { color: var(--soft); font-size: 12px; font-variant-numeric: tabular-nums; }

.split { position: relative; display: grid; flex: 1; min-height: 0; grid-template: minmax(0, 1fr) / minmax(0, 1fr) 34%; }
.split > .note { position: absolute; left: 0; width: 66%; pointer-events: none; }
.list { overflow: hidden auto; overflow-anchor: none; }
.rows { height: calc(var(--rows) * ${ROW_HEIGHT}px); padding-top: calc(var(--first) * ${ROW_HEIGHT}px); }
.row { display: grid; grid-template-columns: 104px minmax(0, 1fr) minmax(0, 1fr) 56px; gap: 12px; padding: 0 12px;
  height: ${ROW_HEIGHT}px; line-height: ${ROW_HEIGHT}px; cursor: default; }
.row > * { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.row:hover { background: var(--shade); }
.row[aria-selected=true] { background: var(--tint); box-shadow: inset 3px 0 var(--accent); }
.row time { color: var(--soft); font-family: var(--mono); font-size: 11px; }
.name { padding-left: calc((var(--indent) - 1) * 14px); font-family: var(--mono); font-size: 12.5px; }
.caused::before { content: ''; display: inline-block; width: 8px; height: 8px; margin: 0 4px 3px 2px;
  border: solid var(--wire); border-width: 0 0 1px 1px; }
.remark, .quiet .name { color: var(--soft); }
.remark { font-size: 12px; }
.failed .remark, .unheard .remark { color: var(--status); }

.detail { padding: 12px 16px; overflow: auto; border-left: 1px solid var(--line); overflow-wrap: anywhere; }
h2 { margin: 0; font: 600 14px/1.45 var(--mono); }
h3, thead, .heading { color: var(--soft); font: 600 10.5px system-ui, sans-serif; letter-spacing: 0.06em;
  text-transform: uppercase; }
h3 { margin: 14px 0 5px; }
.facts { margin: 2px 0 0; color: var(--soft); font-size: 12px; }
.facts b { color: var(--ink); font-weight: 600; }
.links { display: flex; flex-wrap: wrap; gap: 4px; align-items: center; }
.link { padding: 2px 8px; border-color: transparent; background: var(--tint); color: var(--accent);
  font: 12px/1.5 var(--mono); text-align: left; }
.call { display: grid; grid-template-columns: minmax(0, 1fr) 30% 56px; gap: 0 8px; align-items: center; padding: 1px 0; }
.call .error { grid-column: 1 / -1; font-size: 12px; }
.bar { width: max(2px, var(--share) * 100%); height: 6px; border-radius: 3px; background: var(--status, var(--accent)); }
.data { padding: 8px 10px; border-radius: 6px; background: var(--shade); font: 12px/1.6 var(--mono); }
.data div { padding-left: calc(var(--indent) * 14px + 14px); text-indent: -14px; white-space: pre-wrap; }
.string { color: var(--good); }
.literal { color: var(--accent); }
.type, .masked { color: var(--soft); }

.sheet { flex: 1; min-height: 0; padding: 12px 16px; overflow: auto; }
table { width: 100%; min-width: 480px; margin-bottom: 18px; border-collapse: collapse; table-layout: fixed;
  font-variant-numeric: tabular-nums; }
th, td { padding: 5px 6px; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap; }
th:first-child { width: 34%; overflow: hidden; text-align: left; text-overflow: ellipsis; }
tbody th { font: 12.5px var(--mono); }
svg { display: block; width: 100%; min-width: 440px; max-width: 780px; margin: auto; }
text { fill: var(--ink); font: 12px var(--mono); dominant-baseline: central; }
.heading, .count, .waiting text { fill: var(--soft); }
.count { text-anchor: end; }
.module rect { fill: var(--tint); stroke: var(--accent); }
.event rect { fill: var(--paper); stroke: var(--status); }
.event.heard rect { stroke: var(--wire); }
.event.failed text, .event.unheard text { fill: var(--status); }
.arrow { color: var(--wire); fill: none; stroke: currentColor; stroke-width: 1.25; }
.head { fill: currentColor; stroke: none; }
.waiting { stroke-dasharray: 4 3; }
.flow:hover .arrow { color: var(--accent); stroke-width: 2; }

@container (max-width: 760px) {
  .split { grid-template: minmax(0, 1fr) minmax(0, 1fr) / minmax(0, 1fr); }
  .split > .note { width: 100%; }
  .detail { border-top: 1px solid var(--line); border-left: 0; }
}
@container (max-width: 480px) {
  .row { grid-template-columns: 8px minmax(0, 3fr) minmax(0, 2fr) 56px; gap: 8px; }
  .row time { text-overflow: clip; }
  [role=tab], [role=tab]:hover { padding-inline: 6px; }
  .toolbar, .tabs { flex-wrap: wrap; }
  .toolbar input { flex-basis: calc(70% - 14px); }
  .toolbar button { flex: 1; }
  .tabs { row-gap: 0; }
  .status { padding: 2px 6px; }
}
`;

/** A constructed style sheet does not count as an inline style, so `style-src 'self'` allows it. */
export function adoptStyles(shadow: ShadowRoot): void {
  // A sheet belongs to the window that made it, and the panel may be in a frame.
  const sheet = new shadow.ownerDocument.defaultView!.CSSStyleSheet();
  sheet.replaceSync(CSS);
  shadow.adoptedStyleSheets = [sheet];
}
