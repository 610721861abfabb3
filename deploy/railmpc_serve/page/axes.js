// The scales that the charts share, so that their times and stations line up.

import { rem, svg } from "./dom.js";
import { clock } from "./format.js";

export const LONGEST_NAME = 20;
const TICKS_S = [60, 300, 600, 900, 1800, 3600, 7200, 14400];

export const path = (points, kind, more = {}) =>
  svg("polyline", { points: points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" "), class: kind, ...more });

export const label = (x, y, text, kind = "") => svg("text", { x, y, class: kind }, text);

export function timeScale({ line, from, to }, width) {
  const longest = Math.min(LONGEST_NAME, Math.max(...line.stations.map(({ name }) => name.length)));
  const left = (1.2 + 0.58 * Math.max(longest, 4)) * rem();
  const right = width - 0.3 * rem();
  const x = (seconds) => left + ((seconds - from) / (to - from)) * (right - left);
  return Object.assign(x, { left, right });
}

/** True to distance, but evened out as far as it takes to keep the names apart. */
export function stationScale({ stations }, height) {
  const top = 1.7 * rem();
  const bottom = height - 2 * rem();
  const shares = stations.map(({ metres }) => metres / stations.at(-1).metres);
  const even = 1 / (stations.length - 1);
  const least = Math.min(...shares.slice(1).map((share, index) => share - shares[index]));
  const needed = (1.15 * rem()) / (bottom - top);
  const blend = needed <= least ? 0 : needed >= even ? 1 : (needed - least) / (even - least);
  const y = (index) => top + (bottom - top) * ((1 - blend) * shares[index] + blend * even * index);
  return Object.assign(y, { top, bottom, gap: (bottom - top) * ((1 - blend) * least + blend * even) });
}

/** The shaded past and the grid of times. */
export function timeGrid({ from, to, now }, x, top, bottom, labelled) {
  const tick = TICKS_S.find((seconds) => x(from + seconds) - x.left > 4.5 * rem()) ?? TICKS_S.at(-1);
  const nodes = [svg("rect", { x: x.left, y: top, width: x(now) - x.left, height: bottom - top, class: "past" })];
  for (let time = Math.ceil(from / tick) * tick; time <= to; time += tick) {
    nodes.push(path([[x(time), top], [x(time), bottom]], "grid"));
    if (labelled && x(time) < x.right - rem()) nodes.push(label(x(time), bottom + 1.2 * rem(), clock(time), "middle"));
  }
  return nodes;
}

/** An inner viewport that hides whatever lies outside the times shown. */
export function clipped(x, height, nodes) {
  const width = x.right - x.left;
  const inner = svg("svg", { x: x.left, width, height, viewBox: `${x.left} 0 ${width} ${height}` });
  for (const node of nodes) inner.append(node);
  return inner;
}
