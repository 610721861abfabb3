// Who waits for each platform's next train, level with its station in the diagram.

import { label, path, stationScale } from "./axes.js";
import { byId, rem, svg } from "./dom.js";
import { clock, count, shorten } from "./format.js";

function nextDepartures({ line, services }, time) {
  const next = new Map();
  for (const stop of [...services.values()].flat()) {
    if (stop.departure >= time && line.carries(stop.platform) && !next.has(stop.platform)) next.set(stop.platform, stop);
  }
  return [...next.values()];
}

export function drawQueues(scene, time) {
  const { line, train } = scene;
  const node = byId("queues");
  const { width, height } = node.getBoundingClientRect();
  const [y, middle, stops] = [stationScale(line, height), width / 2, nextDepartures(scene, time)];
  const longest = Math.max(train.max_units * train.unit_capacity, ...stops.map((stop) => stop.boarded + stop.left_behind));
  const round = 10 ** Math.floor(Math.log10(longest) - 0.3);
  const most = round * Math.ceil(longest / round);
  const [scale, thick] = [(middle - 3 * rem()) / most, Math.min(0.85 * rem(), 0.8 * y.gap)];
  const bars = stops.map(({ platform, boarded, left_behind: left }) => {
    const [side, level] = [line.outward(platform) ? -1 : 1, y(line.along(platform))];
    const x = (people) => middle + side * people * scale;
    const bar = (from, to, kind) =>
      svg("rect", { x: Math.min(x(from), x(to)), y: level - thick / 2, width: (to - from) * scale, height: thick, class: `bar ${kind}` });
    const place = `${line.station(platform).name} towards ${line.terminus(platform).name}`;
    const group = svg("g", {}, bar(0, boarded, "carried"), bar(boarded, boarded + left, "load3"));
    group.append(svg("title", {}, `${place}: the next train takes ${count(boarded)} and leaves ${count(left)}`));
    if (left >= 1) group.append(label(x(boarded + left) + side * 0.2 * rem(), level, count(left), side < 0 ? "count end" : "count"));
    return group;
  });
  const foot = y.bottom + 1.2 * rem();
  node.replaceChildren(
    ...line.stations.map((_, index) => path([[0, y(index)], [width, y(index)]], "grid")),
    ...bars,
    path([[middle, y.top - 0.6 * rem()], [middle, y.bottom + 0.5 * rem()]], "axis"),
    label(middle - 0.5 * rem(), 0.5 * rem(), `↓ ${shorten(line.stations.at(-1).name, 12)}`, "station end"),
    label(middle + 0.5 * rem(), 0.5 * rem(), `↑ ${shorten(line.stations[0].name, 12)}`, "station"),
    ...[-1, 0, 1].map((side) => label(middle + side * most * scale, foot, count(Math.abs(side) * most), "middle")),
  );
  byId("queue-time").textContent = clock(time);
}
