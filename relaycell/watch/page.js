// Asks the server for what the user wants to see, one request at a time, and shows the answer.

import { drawChart, drawGrid, drawMap, number } from "./draw.js";

const POLL_MS = 200, IDLE_MS = 1000, SNAPSHOT_EPOCH_MS = 400;
const $ = (selector) => document.querySelector(selector);

// An epoch of null follows the latest. A reload comes back to the same place in the same run.
const START = { epoch: null, ue: null, near: false, playing: false };
const left = remembered(), wanted = { ...START, ...left?.wanted };
let shown = null, shownText = "", extent, wake = () => {}, changed = false;

function remembered() {
  try {
    const storage = sessionStorage;
    window.onpagehide = () => shown && storage.setItem("place", JSON.stringify({ run: shown.run, wanted, scrollY }));
    return JSON.parse(storage.getItem("place"));
  } catch {
    return null; // the browser allows no storage
  }
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function put(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function want(changes) {
  Object.assign(wanted, changes);
  changed = true;
  wake();
}

// Rows and charts are made once for a run and then filled, so that clicks and focus survive.
function begin(state) {
  extent = [0, 0, 0, 0];
  $("#ues thead tr").replaceChildren(...["UE", "relay", ...state.frame.columns].map((name) => element("th", {}, name)));
  $("#ues tbody").replaceChildren(...state.frame.ues.map((ue) => {
    const name = element("button", {}, ...(ue.name === `ue-${ue.id}` ? [] : [`${ue.id}: `]), element("bdi", {}, ue.name));
    const row = element("tr", {}, element("td", {}, name), ...[0, ...ue.values].map(() => element("td", {})));
    row.dataset.ue = ue.id;
    return row;
  }));
  $("#charts").replaceChildren(...state.history.charts.map(() =>
    element("figure", {}, element("figcaption", {}), document.createElementNS("http://www.w3.org/2000/svg", "svg"))));
  const short = state.timed ? "dropping packets" : "not served", { modes } = state.frame;
  put($("#key"), `${state.schematic ? "schematic · " : ""}● CUE · ◆ D2D pair${modes ? " · thick link: direct" : ""} · ringed: ${short}${state.timed ? " · dashed: just handed over" : ""}`);
  put($("#holding"), state.scheduled ? "the % of this epoch's subframes in which each was granted" : `who holds each RB at each relay${modes ? " · underlined: direct" : ""}`);
  put($("#moves span"), modes ? "Handovers and switches" : "Handovers");
  $("#ues table").className = modes && state.timed ? "dense" : "";
  $("#moves").hidden = !state.timed;
}

function showControls(state) {
  const { frame, first, last, status } = state;
  document.title = `relaycell: ${state.folder}`;
  $("#status").className = status;
  put($("#status"), state.status_text);
  put($("#description"), `${state.folder} · ${state.description}`);
  $("#figures").replaceChildren(...Object.entries(frame.figures).map(([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  put($("#note"), frame.note && `${frame.note}.`);
  put($("#warning"), frame.warning && `Warning: ${frame.warning}.`);
  Object.assign($("#slider"), { min: first, max: last, value: wanted.epoch ?? last });
  put($("#place"), `epoch ${number(frame.epoch, 0)} of ${number(last, 0)}`);
  put($("#play"), isMoving(state) ? "Pause" : frame.epoch === last && isOver(state) ? "Replay" : "Play");
  $("#latest").ariaPressed = wanted.epoch === null;
}

function showHistory(state) {
  put($("#subject"), state.ue ? state.frame.ues[state.ue - 1].name : "All UEs");
  put($("#method"), state.reading ? "reading…" : state.sampled ? `at ${state.history.at.length} of the epochs` : state.timed ? "" : "by epoch");
  $("#all").hidden = !state.ue;
  $("#near").checked = wanted.near;
  $("#zoom").hidden = !state.sampled && !wanted.near;
  state.history.charts.forEach((chart, index) => {
    const [caption, svg] = $("#charts").children[index].children, names = Object.keys(chart.lines);
    const key = names.length > 1 ? names.map((name, line) => element("small", { className: line ? "second" : "first" }, name)) : [];
    caption.replaceChildren(chart.title, element("small", {}, chart.unit), ...key);
    const epochAt = drawChart(svg, chart, state);
    svg.onclick = ({ clientX }) => want({ epoch: epochAt(clientX - svg.getBoundingClientRect().left), playing: false });
  });
}

function showUes({ frame, ue: chosen }) {
  const rows = [...$("#ues tbody").rows];
  frame.ues.forEach((ue, index) => {
    const state = ue.lost ? "lost" : !ue.present ? "absent" : ue.short ? "short" : "";
    rows[index].className = `${state} ${ue.id === chosen ? "chosen" : ""}`;
    [ue.present ? `${ue.relay}` : state, ...ue.values.map((value) => (typeof value === "string" ? value : number(value)))].forEach((text, column) =>
      put(rows[index].cells[column + 1], text));
  });
}

// Each entry leads to its epoch. An entry that stays keeps its element, and so the focus.
function showList(list, entries, { frame, timed }) {
  const old = new Map([...list.children].map((item) => [item.key, item]));
  const items = entries.map(({ epoch, at, words, detail, kind }) => {
    const key = `${epoch} ${words} ${detail}`, when = timed ? `${number(at)} s` : `epoch ${number(epoch, 0)}`;
    const onclick = () => want({ epoch, playing: false });
    const item = old.get(key) ?? element("li", { key, className: kind }, element("button", { onclick }, `${when}: `, ...words.flatMap(isolated), element("small", {}, detail)));
    old.delete(key);
    item.classList.toggle("later", epoch > frame.epoch);
    return item;
  });
  for (const item of [...list.children]) if (!items.includes(item)) item.remove();
  items.forEach((item, index) => list.children[index] === item || list.insertBefore(item, list.children[index] ?? null));
}

const isolated = (words) => [element("bdi", {}, words), " "];

function showEvents(state) {
  showList($("#events"), state.events.map((each) => ({ ...each, words: [each.node, each.event], kind: each.event === "back" ? "back" : "" })), state);
  showList($("#handovers"), state.handovers.map((each) =>
    ({ ...each, words: [state.frame.ues[each.ue - 1].name, each.mode ? `to ${each.mode} mode` : `from relay ${each.from} to ${each.to}`], detail: "", kind: "back" })), state);
}

function show(state) {
  $("#notice").hidden = !state.notice;
  if (state.notice) {
    if (!(state.gone && shown && isOver(shown))) put($("#status"), "");
    return put($("#notice"), state.notice);
  }
  $("main").hidden = false;
  if (state.run !== shown?.run || `${state.frame.columns}` !== `${shown.frame.columns}`) {
    if (state.run !== (shown ?? left ?? state).run) want(START);
    begin(state);
  }
  showControls(state);
  showUes(state);
  showEvents(state);
  showHistory(state);
  drawGrid($("#grid"), state);
  drawMap($("#map"), state, extent);
  if (!shown && state.run === left?.run) scrollTo(0, left.scrollY);
  shown = state;
}

const isOver = ({ status }) => status === "ended" || status === "stopped";
const isMoving = (state) => wanted.playing || (wanted.epoch === null && !isOver(state));

async function ask() {
  const query = new URLSearchParams({ epoch: wanted.epoch ?? "", ue: wanted.ue ?? "", near: wanted.near ? 1 : "" });
  try {
    return await (await fetch(`state?${query}`)).text();
  } catch {
    const seen = !shown ? "" : isOver(shown) ? "The run is over. " : `The run may have gone on after epoch ${number(shown.last, 0)}, the last that came here. `;
    const notice = `${seen}relaycell no longer serves this page; \`relaycell watch ${shown?.folder ?? "DIR"}\` starts it again.`;
    return JSON.stringify({ notice, gone: true });
  }
}

const pause = (ms) => new Promise((resolve) => {
  wake = resolve;
  setTimeout(resolve, changed ? 0 : ms);
});

async function follow() {
  for (;;) {
    const began = performance.now(), asked = changed;
    changed = false;
    const text = await ask(), state = JSON.parse(text);
    if (asked || text !== shownText) show(state);
    shownText = text;
    if (wanted.playing && state.frame) {
      // A replay keeps to air time, and skips epochs if drawing them takes longer.
      const lasts = state.timed ? Math.max(state.frame.lasts_ms, 1) : SNAPSHOT_EPOCH_MS;
      await pause(lasts - (performance.now() - began));
      const next = state.frame.epoch + Math.max(Math.round(Math.min(performance.now() - began, IDLE_MS) / lasts), 1);
      if (!changed) want(next < state.last ? { epoch: next } : { epoch: null, playing: false });
    } else {
      await pause(state.reading ? 0 : state.status === "running" ? POLL_MS : IDLE_MS);
    }
    while (document.hidden) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

function choose({ target }) {
  const ue = Number(target.closest("[data-ue]")?.dataset.ue);
  if (ue) want({ ue: ue === wanted.ue ? null : ue });
}

// The map and the grid may be redrawn between a press and its release, so they cannot wait for a click.
// A finger that scrolls is never released: its press is cancelled.
for (const svg of [$("#map"), $("#grid")]) {
  svg.onpointerdown = (press) => (svg.onpointerup = () => press.button === 0 && choose(press));
  svg.onpointerleave = () => (svg.onpointerup = null);
}
$("#ues tbody").onclick = choose;
$("#all").onclick = () => {
  $("#subject").focus(); // as the button goes
  want({ ue: null });
};
$("#near").onchange = ({ target }) => want({ near: target.checked });
$("#slider").oninput = ({ target }) => want({ epoch: target.valueAsNumber, playing: false });
$("#latest").onclick = () => want({ epoch: null, playing: false });
$("#play").onclick = () => {
  const { frame, first, last } = shown, again = frame.epoch === last && isOver(shown);
  want(isMoving(shown) ? { epoch: frame.epoch, playing: false } : { epoch: again ? first : frame.epoch, playing: true });
};
window.onresize = () => want({});
follow();
