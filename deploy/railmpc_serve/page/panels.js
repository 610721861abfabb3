// The panels of text: the decision, the comparison with no control, and the events and pins.

import { byId, html } from "./dom.js";
import { describeEvent, describePin, periodOf } from "./events.js";
import { brief, clock } from "./format.js";

const MEASURES = { passenger_hours: "Passenger-hours", left_behind: "Left behind", energy: "Energy", cost: "Cost" };

export function showDecision(view) {
  byId("now").textContent = clock(view.now_s);
  byId("model").textContent = view.model_version ? `version ${view.model_version}` : "unregistered";
  byId("took").textContent = `${view.decision_ms.toFixed(1)} ms`;
  byId("source").textContent = view.fallback_reason ? `fallback: ${view.fallback_reason}` : view.source;
  byId("source").classList.toggle("worse", Boolean(view.fallback_reason));
}

function changeCell(before, after) {
  if (Math.round(before) === Math.round(after)) return html("td", {}, "–");
  const [sign, change] = [after < before ? "−" : "+", Math.abs(after - before)];
  const percent = (100 * change) / before;
  const text = percent < 1000 ? `${percent.toFixed(percent < 10 ? 1 : 0)}%` : brief(change);
  return html("td", { class: after < before ? "better" : "worse" }, sign + text);
}

export function showComparison(view) {
  const whole = byId("period").value === "all";
  const total = (run, name) => run.played[name] + (whole ? run.ahead[name] : 0);
  byId("compared").textContent = `All lines, ${clock(view.start_s)}–${clock(whole ? view.end_s : view.now_s)}`;
  byId("comparison").replaceChildren(
    ...Object.entries(MEASURES).map(([name, title]) => {
      const [before, after] = [total(view.regular, name), total(view.controlled, name)];
      const cells = [before, after].map((number) => html("td", {}, brief(number)));
      return html("tr", {}, html("th", { scope: "row" }, title), ...cells, changeCell(before, after));
    }),
  );
}

/** An event that has begun is part of the past, and stays. */
export function showLog({ request, view }, lines, onRemove) {
  const lineOf = (item) => lines.find(({ name }) => name === item.line);
  const entry = ([headline, detail], list, item, removable) => {
    const button = html("button", { "aria-label": `Remove: ${headline}` }, "Remove");
    button.onclick = () => onRemove(list, item);
    return html("li", {}, html("div", {}, headline, html("small", {}, detail)), ...(removable ? [button] : []));
  };
  const fresh = html("ul");
  fresh.append(
    ...request.events.map((event) =>
      entry(describeEvent(event, lineOf(event), view.now_s), "events", event, periodOf(event)[0] >= view.now_s),
    ),
    ...request.pins.map((pin) => entry(describePin(pin, lineOf(pin)), "pins", pin, true)),
  );
  // Left alone while nothing changes, so that a button keeps the focus during play.
  if (fresh.textContent !== byId("log").textContent) byId("log").replaceChildren(...fresh.children);
}
