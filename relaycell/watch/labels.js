// Where the map's labels go, so that none covers another or a mark, or seems to be another mark's.

const REACHES = [0, 8, 16, 26, 38, 52, 70], SIDES = 16, HALF_HEIGHT = 7, HALF_SIGN = 3.8;
const distance = ([x, y], [u, v]) => Math.hypot(x - u, y - v);

// A mark is { xy, r }, and has `words` if it wants a label. Returns { mark, xy, line } for each
// label that finds room. One that is not plainly beside its own mark has a line to it.
export function placeLabels(marks, width, height) {
  const taken = marks.map(({ xy, r }) => [...xy, r, r]), placed = [];
  for (const mark of marks.filter(({ words }) => words)) {
    const across = HALF_SIGN * mark.words.length + 1;
    const isFree = ([x, y]) => across <= x && x <= width - across && HALF_HEIGHT <= y && y <= height - HALF_HEIGHT
      && taken.every(([u, v, w, h]) => Math.abs(x - u) >= across + w || Math.abs(y - v) >= HALF_HEIGHT + h);
    const isPlain = (xy) => marks.every((other) => other === mark || distance(xy, other.xy) > distance(xy, mark.xy) + 5);
    for (const reach of REACHES) {
      const spots = Array.from({ length: SIDES }, (_, side) => {
        const angle = (2 * Math.PI * (side - 2)) / SIDES, way = [Math.cos(angle), Math.sin(angle)];
        const clear = (gap) => Math.min((across + gap) / Math.abs(way[0]), (HALF_HEIGHT + gap) / Math.abs(way[1]));
        const out = clear(mark.r + 0.5) + reach, along = (length) => mark.xy.map((at, axis) => at + length * way[axis]);
        return { mark, xy: along(out), line: reach ? [mark.xy, along(out - clear(0))] : null };
      });
      const spot = spots.find(({ xy }) => isFree(xy) && (reach || isPlain(xy)));
      if (spot) {
        placed.push(spot);
        taken.push([...spot.xy, across, HALF_HEIGHT]);
        break;
      }
    }
  }
  return placed;
}
