// The time-distance diagram.

import { LONGEST_NAME, clipped, label, path, stationScale, timeGrid, timeScale } from "./axes.js";
import { byId, html, rem, svg } from "./dom.js";
import { KINDS, periodOf } from "./events.js";
import { shorten } from "./format.js";

const widthOf = (units, train) => (0.52 * units) / Math.max(train.max_units, 3); // in rem

function loadClass(stop, train) {
  const load = stop.boarded / (stop.units * train.unit_capacity);
  return `load${stop.left_behind >= 1 ? 3 : load >= 0.8 ? 2 : load >= 0.5 ? 1 : 0}`;
}

/** Each departure in sight, with the points of its dwell and of its run to the next platform. */
function legsOf(scene, x, y) {
  const { line, services, direction, from, to } = scene;
  const legs = [];
  for (const stops of services.values()) {
    stops.forEach((stop, index) => {
      const next = stops[index + 1];
      if (direction !== "both" && line.outward(stop.platform) !== (direction === "out")) return;
      if ((next?.arrival ?? stop.departure) < from || Math.min(stop.arrival, stop.planned) > to) return;
      const here = y(line.along(stop.platform));
      const points = [[x(stop.arrival), here], [x(stop.departure), here]];
      const planned = [[x(stop.planned - line.dwell_s[stop.platform]), here], [x(stop.planned), here]];
      if (next) {
        const there = y(line.along(next.platform));
        points.push([x(next.arrival), there]);
        planned.push([x(next.planned - line.dwell_s[next.platform]), there]);
      }
      legs.push({ stop, points, planned });
    });
  }
  return legs;
}

function stationGrid({ line }, x, y) {
  const every = Math.ceil((0.68 * rem()) / y.gap);
  const size = Math.min(0.88 * rem(), 0.98 * every * y.gap);
  return line.stations.flatMap(({ name }, index) => {
    const rule = path([[x.left, y(index)], [x.right, y(index)]], "grid");
    if (index % every) return [rule];
    const text = label(x.left - 0.5 * rem(), y(index), shorten(name, LONGEST_NAME), "station end");
    text.style.fontSize = `${size}px`;
    if (name.length > LONGEST_NAME) text.append(svg("title", {}, name));
    return [rule, text];
  });
}

function eventMarks({ line, events, direction, from, to }, x, y) {
  return events.flatMap((event) => {
    const [start, end] = periodOf(event);
    if (end < from || start > to) return [];
    if (event.towards && direction !== "both" && direction !== line.direction(event)) return [];
    const here = event.station ? line.find(event.station) : 0;
    const there = event.kind === "slow" ? here + Math.sign(line.find(event.towards) - here) : here;
    const [left, top] = [x(Math.max(start, from)), y(Math.min(here, there)) - 0.45 * rem()];
    const height = Math.abs(y(here) - y(there)) + 0.9 * rem();
    return [
      svg("rect", { x: left, y: top, width: x(Math.min(end, to)) - left, height, rx: 0.2 * rem(), class: "event" }),
      label(left + 0.3 * rem(), top - 0.6 * rem(), KINDS[event.kind], "note"),
    ];
  });
}

/** The outline of one service, to lay behind or over it. */
export function halo(legs, service, kind = "") {
  const points = legs.filter(({ stop }) => stop.service === service).flatMap((leg) => leg.points);
  return path(points, `halo ${kind}`);
}

/** Draws the scene, and returns what the inspector needs to find a train in it. */
export function drawDiagram(scene) {
  const { train, now, pins } = scene;
  const node = byId("diagram");
  const { width, height } = node.getBoundingClientRect();
  const [x, y] = [timeScale(scene, width), stationScale(scene.line, height)];
  const legs = legsOf(scene, x, y);
  const [under, over] = [svg("g"), svg("g")];
  const thinning = Math.min(1, (x(now + scene.step_s) - x(now)) / (2.2 * rem())) ** 0.5 * rem();
  const runs = legs.map(({ stop, points }) =>
    path(points, `run ${loadClass(stop, train)}`, { "stroke-width": widthOf(stop.units, train) * thinning }),
  );
  node.replaceChildren(
    ...timeGrid(scene, x, y.top, y.bottom, true),
    ...stationGrid(scene, x, y),
    clipped(x, height, [
      ...pins.map((pin) => halo(legs, pin.service, "pinned")),
      under,
      ...legs.map(({ planned }) => path(planned, "planned")),
      ...runs,
      ...eventMarks(scene, x, y),
      over,
    ]),
    path([[x(now), y.top - 0.6 * rem()], [x(now), y.bottom + 0.5 * rem()]], "now"),
    label(x(now) - 0.3 * rem(), 0.5 * rem(), "now", "note end"),
  );
  return { legs, under, over };
}

export function drawWidthLegend(train) {
  const stride = Math.ceil((train.max_units - train.min_units + 1) / 4);
  for (let units = train.min_units; units <= train.max_units; units += stride) {
    const key = html("i", { class: "key" });
    key.style.borderTopWidth = `${widthOf(units, train)}rem`;
    byId("widths").append(key, String(units));
  }
}
