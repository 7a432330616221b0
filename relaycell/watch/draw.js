// The map, the RB grid and the charts, as SVG in screen pixels. Text only ever goes in as text nodes.

import { placeLabels } from "./labels.js";

const COLOURS = ["#2b7bba", "#d9822b", "#1b8f6a", "#8e5fb5", "#c9598f", "#2a9db0", "#8a6d3b", "#66768a"];
const colourOf = (relay) => COLOURS[(relay - 1) % COLOURS.length];

const FORMATS = [0, 1].map((digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
export const number = (value, digits = 1) => (value === null ? "–" : FORMATS[digits].format(value));

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const path = (d, kind, more) => shape("path", { d, class: kind, ...more });
const text = (x, y, words, kind = "") => shape("text", { x, y, class: kind }, words);
const circle = ([cx, cy], r, more) => shape("circle", { cx, cy, r, ...more });
const diamond = ([x, y], r, more) => path(`M${x - r} ${y}l${r} ${-r}l${r} ${r}l${-r} ${r}z`, "", more);
const cross = ([x, y], r) => path(`M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`, "cross");

// The least of 1, 2, 5, 10, 20, … that is at least this.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function* multiples(step, low, high) {
  for (let count = Math.ceil(low / step); count * step <= high * (1 + 1e-9); count++) yield count * step;
}

// `extent` is [left, bottom, right, top]. It only grows, so that the map holds still.
export function drawMap(svg, { frame, history, schematic, ue: chosen }, extent) {
  const ues = frame.ues.filter((ue) => ue.present || ue.lost);
  const trail = history.trail.filter(([x], index) => x !== null && history.epochs[index] <= frame.epoch);
  for (const [x, y] of [...[...frame.relays, ...ues].flatMap((node) => [node.xy, node.rx ?? node.xy]), ...trail]) {
    extent.splice(0, 4, Math.min(extent[0], x), Math.min(extent[1], y), Math.max(extent[2], x), Math.max(extent[3], y));
  }
  const [left, bottom, right, top] = extent, { width, height } = svg.getBoundingClientRect();
  const scale = Math.min((width - 44) / (right - left || 1), (height - 44) / (top - bottom || 1));
  const at = ([x, y]) => [width / 2 + scale * (x - (left + right) / 2), height / 2 - scale * (y - (top + bottom) / 2)];
  const enb = at([0, 0]), relays = frame.relays.map((relay) => at(relay.xy));
  const few = ues.length <= 60, size = few ? 5.5 : ues.length <= 400 ? 3.5 : 2;
  const under = [], reaches = [], over = [], spots = [{ xy: enb, r: 11, words: "eNB" }, ...relays.map((xy) => ({ xy, r: 10 }))];

  if (!schematic) {
    const step = roundStep(70 / scale), pixels = step * scale;
    let rules = "";
    for (const x of multiples(pixels, -enb[0], width - enb[0])) rules += `M${enb[0] + x} 0V${height}`;
    for (const y of multiples(pixels, -enb[1], height - enb[1])) rules += `M0 ${enb[1] + y}H${width}`;
    under.push(path(rules, "rule"), path(`M4 ${height - 9}v5h${pixels}v-5`, "cursor"));
    under.push(text(4 + pixels / 2, height - 14, `${step.toLocaleString("en")} m`));
  }
  under.push(path(relays.map((xy, index) => (frame.relays[index].lost ? "" : `M${enb}L${xy}`)).join(""), "backhaul"));
  for (const ue of ues) {
    const xy = at(ue.xy), fill = ue.lost ? "#aab1ba" : colourOf(ue.relay), marks = [];
    if (ue.id === chosen) {
      under.push(circle(xy, 15, { class: "halo" }));
      if (trail.length) under.push(path(`M${trail.map(at).join("L")}L${xy}`, "trail"));
    }
    if (ue.present) {
      const way = [xy, ue.direct ? null : relays[ue.relay - 1], ue.rx && at(ue.rx)].filter(Boolean);
      const style = { stroke: fill, "stroke-width": (ue.id === chosen ? 3 : few ? 1.2 : 0.5) + (!ue.direct ? 0 : few ? 3 : 1) };
      under.push(path(`M${way.join("L")}`, "link", { ...style, "stroke-dasharray": ue.linked ? "none" : "2 4" }));
    }
    if (ue.rx) marks.push(diamond(at(ue.rx), size * 0.85, { fill: "#fff", stroke: fill }));
    marks.push(ue.rx ? diamond(xy, size * 1.25, { fill }) : circle(xy, size, { fill }));
    if (ue.short) marks.push(circle(xy, size + (few ? 4 : 2), { class: "ring" }));
    if (ue.lost) marks.push(cross(xy, size));
    if (ue.handed_over) under.push(circle(xy, size + 7, { class: "moved" }));
    spots.push({ xy, r: ue.short ? size + 4 : size * 1.25, id: ue.id, words: few || ue.id === chosen ? `${ue.id}` : "" });
    if (ue.rx) spots.push({ xy: at(ue.rx), r: size * 0.85 });
    reaches.push(circle(xy, size + 4, { fill: "transparent", "data-ue": ue.id }));
    over.push(shape("g", { "data-ue": ue.id }, shape("title", {}, ue.name), ...marks));
  }
  relays.forEach(([x, y], index) => {
    const { id, lost } = frame.relays[index], fill = lost ? "#aab1ba" : colourOf(id);
    over.push(shape("rect", { x: x - 10, y: y - 10, width: 20, height: 20, rx: 4, fill, stroke: "#fff" }));
    over.push(lost ? cross([x, y], 10) : text(x, y, id, "on"));
  });
  over.push(path(`M${enb}m0 -11l10 18h-20z`, "", { fill: "#22272e" }));
  for (const { mark, xy, line } of placeLabels(spots, width, height)) {
    const owner = mark.id ? { "data-ue": mark.id } : {};
    if (line) under.push(path(`M${line.join("L")}`, "leader", owner));
    over.push(shape("text", { x: xy[0], y: xy[1], class: "label", ...owner }, mark.words));
  }
  svg.replaceChildren(...under, ...reaches, ...over);
}

// UEs that share an RB divide its height by their shares of the time. Under a scheduler, each RB shows its use.
export function drawGrid(svg, { frame, rbs, ue: chosen }) {
  const relays = frame.relays.length, left = 52, across = (svg.getBoundingClientRect().width - left) / rbs;
  const down = Math.min(Math.max(200 / relays, 6), 34), gap = across > 12 ? 2 : across > 4 ? 1 : 0;
  const parts = [], used = new Map(), all = new Map();
  svg.setAttribute("height", relays * down + 18);
  for (const { id } of frame.relays) {
    parts.push(shape("rect", { x: left, y: (id - 1) * down, width: rbs * across - gap, height: down - 2, class: "free" }));
    if (id % Math.ceil(12 / down) === 0) parts.push(text(left - 6, (id - 0.5) * down - 1, `relay ${id}`, "end"));
  }
  for (const rb of multiples(roundStep(Math.max(28 / across, 1)), 1, rbs)) {
    parts.push(text(Math.min(left + (rb - 0.5) * across, left + rbs * across - 11), relays * down + 8, rb));
  }
  frame.rb_use?.forEach((shares, row) => shares.forEach((share, rb) => {
    const [x, y, width, height] = [left + rb * across, row * down, across - gap, down - 2], words = `${Math.round(100 * share)}`;
    const tile = { x, y, width, height, rx: gap, fill: colourOf(row + 1), "fill-opacity": share };
    parts.push(shape("rect", tile, shape("title", {}, `RB ${rb + 1}: ${words} %`)));
    if (width >= 20 && height >= 11) parts.push(text(x + width / 2, y + height / 2, words, share > 0.7 ? "use on" : "use"));
  }));
  for (const { relay, rbs: held } of frame.ues) {
    for (const [rb, share] of held) all.set(`${relay} ${rb}`, (all.get(`${relay} ${rb}`) ?? 0) + share);
  }
  for (const ue of frame.ues) {
    for (const [rb, part] of ue.rbs) {
      const place = `${ue.relay} ${rb}`, before = used.get(place) ?? 0, share = part / Math.max(all.get(place), 1);
      used.set(place, before + share);
      const x = left + (rb - 1) * across, y = (ue.relay - 1) * down + before * (down - 2);
      const [width, height] = [across - gap, share * (down - 2)];
      const kind = chosen && ue.id !== chosen ? "faint" : "";
      const tile = { x, y, width, height, rx: gap, fill: colourOf(ue.relay), class: kind, "data-ue": ue.id };
      parts.push(shape("rect", tile, shape("title", {}, `RB ${rb}: ${ue.name}`)));
      if (ue.direct) parts.push(path(`M${x + gap} ${y + height - Math.min(3, height / 4)}h${width - 2 * gap}`, "direct"));
      if (width >= 8 * String(ue.id).length && height >= 11) parts.push(text(x + width / 2, y + height / 2, ue.id, "on"));
    }
  }
  svg.replaceChildren(...parts);
}

// Each value holds from the point before it. Returns a function from a pixel to the epoch there.
export function drawChart(svg, chart, { frame, history, events, timed }) {
  const { width, height } = svg.getBoundingClientRect(), [right, top, bottom] = [width - 8, 8, height - 21];
  const shift = timed ? 0 : 0.5; // an epoch's number stands in its middle
  const edges = [history.from, ...history.at].map((at) => at + shift), from = edges[0], to = edges.at(-1);
  const lines = Object.values(chart.lines), most = Math.max(...lines.flat()) || 1;
  const step = roundStep(Math.max(most / 4, chart.unit ? 0 : 1)), ceiling = step * Math.ceil(most / step);
  const label = (value) => value.toLocaleString("en", { maximumSignificantDigits: 9 }), parts = [];
  const left = Math.max(46, ...[...multiples(step, 0, ceiling)].map((value) => 8 + 7.2 * label(value).length));
  const x = (at) => left + ((right - left) * (at - from)) / (to - from || 1);
  const y = (value) => bottom - ((bottom - top) * value) / ceiling;

  for (const value of multiples(step, 0, ceiling)) {
    parts.push(path(`M${left} ${y(value)}H${right}`, "rule"), text(left - 5, y(value), label(value), "end"));
  }
  const [unit, seconds] = !timed ? ["", 1] : to - from > 600 ? [" min", 60] : [" s", 1];
  const tick = roundStep(Math.max(((to - from) / seconds) * (56 / (right - left)), timed ? 0.001 : 1));
  for (const value of multiples(tick, from / seconds, to / seconds)) {
    parts.push(text(x(value * seconds), bottom + 11, label(Math.abs(value)) + unit, x(value * seconds) > right - 14 ? "end" : ""));
  }
  lines.forEach((values, index) => {
    let line = "", area = "";
    values.forEach((value, point) => {
      if (value === null) return;
      const start = x(edges[point]), end = x(edges[point + 1]);
      line += `${(values[point - 1] ?? null) === null ? "M" : "L"}${start} ${y(value)}H${end}`;
      area += `M${start} ${bottom}V${y(value)}H${end}V${bottom}z`;
    });
    parts.push(...(index ? [path(line, "second")] : [path(area, "area"), path(line, "first")]));
  });
  const upright = (at, kind) => from <= at && at <= to && parts.push(path(`M${x(at)} ${top}V${bottom}`, kind));
  for (const { at, event } of events) upright(at, ["lost", "unreachable", "restarted", "back"].includes(event) ? event : "");
  upright(frame.at, "cursor");
  svg.replaceChildren(...parts);
  return (pixel) => history.epochs.find((_, point) => pixel <= x(edges[point + 1])) ?? history.epochs.at(-1);
}
