// Units out against the fleet, over the diagram's times.

import { clipped, label, path, timeGrid, timeScale } from "./axes.js";
import { byId, rem } from "./dom.js";
import { periodOf } from "./events.js";

function available({ line, events }, time) {
  const atTerminal = (event) => event.kind === "withdraw" && (!event.station || line.find(event.station) === 0);
  const inForce = (event) => periodOf(event)[0] <= time && time < periodOf(event)[1];
  return events.filter(atTerminal).filter(inForce).reduce((left, event) => left - event.units, line.fleet);
}

export function drawFleet(scene, view) {
  const { line, now } = scene;
  const node = byId("fleet");
  const { width, height } = node.getBoundingClientRect();
  const times = view.controlled.planned.map((row) => row[line.first_platform]);
  const [out, regular] = [view.controlled, view.regular].map((run) => run.units_out.map((row) => row[line.index]));
  const limit = times.map((time) => available(scene, time));
  const least = Math.max(0, 10 * Math.floor((Math.min(...out, ...regular, ...limit) - 1) / 10));
  const [x, top, bottom] = [timeScale(scene, width), 0.6 * rem(), height - 0.5 * rem()];
  const y = (units) => bottom - ((units - least) / (line.fleet - least)) * (bottom - top);
  const stairs = (counts, kind) =>
    path(counts.flatMap((units, row) => [[x(times[row]), y(units)], [x(times[row] + scene.step_s), y(units)]]), kind);
  node.replaceChildren(
    ...timeGrid(scene, x, top, bottom, false),
    ...[least, Math.round((least + line.fleet) / 2), line.fleet].flatMap((units) => [
      path([[x.left, y(units)], [x.right, y(units)]], "grid"),
      label(x.left - 0.5 * rem(), y(units), String(units), "end"),
    ]),
    clipped(x, height, [stairs(limit, "limit"), stairs(regular, "dashed"), stairs(out, "out")]),
    path([[x(now), top], [x(now), bottom]], "now"),
  );
  const summary = `${out[view.step - view.first_step]} of ${line.fleet}`;
  byId("units-now").textContent = summary;
  node.setAttribute("aria-label", `Units out over time: ${summary} now, at most ${Math.max(...out)}`);
}
