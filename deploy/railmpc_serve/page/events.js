// What events and pins mean, in words and in time.

import { clock, count, duration, parseClock, units } from "./format.js";

export const KINDS = { hold: "Hold", slow: "Slow", surge: "Surge", withdraw: "Withdrawal" };

export function periodOf(event) {
  const start = parseClock(event.at);
  return [start, event.until ? parseClock(event.until) : start + (event.seconds ?? Infinity)];
}

function placeOf(item, line) {
  const station = item.station ? line.nameOf(item.station) : line.stations[0].name;
  return item.towards ? `${station} towards ${line.nameOf(item.towards)}` : station;
}

/** A headline and a line of detail. */
export function describeEvent(event, line, now) {
  const [start, end] = periodOf(event);
  const size = {
    hold: duration(end - start),
    slow: `× ${event.factor}`,
    surge: `of ${count(event.passengers)}`,
    withdraw: `of ${units(event.units)}`,
  }[event.kind];
  const when = Number.isFinite(end) ? `${clock(start)}–${clock(end)}` : `from ${clock(start)}`;
  const unknown = start > now && !event.announced ? ", not yet known to the controller" : "";
  return [`${KINDS[event.kind]} ${size} at ${placeOf(event, line)}`, `${line.name}, ${when}${unknown}`];
}

export function describePin(pin, line) {
  const length = pin.units && units(pin.units);
  const time = pin.not_before && `not before ${clock(parseClock(pin.not_before))}`;
  return [
    `Service ${pin.service} pinned: ${[length, time].filter(Boolean).join(", ")}`,
    time ? `${line.name}, from ${placeOf(pin, line)}` : line.name,
  ];
}
