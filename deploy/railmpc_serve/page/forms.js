// The forms that add an event and pin a train.

import { byId, offer } from "./dom.js";
import { clock, parseClock, units } from "./format.js";

const eventFields = byId("event").elements;
const pinFields = byId("pin").elements;

// Until a service is chosen, the form stays with the next one to leave the depot.
let serviceChosen = false;
byId("pin").addEventListener("input", () => (serviceChosen = true));

/** Offer only what applies to this line, this kind of event and this train. */
export function fillForms({ line, train, controlled, step }) {
  const named = (stations) => stations.map(({ id, name }) => [id, name]);
  const { kind, station, towards, depot } = eventFields;
  offer(station, named(line.stations));
  const ends = named([line.stations.at(-1), line.stations[0]].filter(({ id }) => id !== station.value));
  offer(towards, kind.value === "surge" ? [...ends, ["", "Either way"]] : ends);
  offer(depot, named(line.stations.filter((each) => each.depot)));
  for (const field of byId("event").querySelectorAll("[data-kinds]")) {
    field.hidden = field.control.disabled = !field.dataset.kinds.split(" ").includes(kind.value);
  }

  const open = [...controlled.keys()].filter((service) => service + line.shift.at(-1) >= step);
  const leaves = (service) => controlled.get(service)[0].planned;
  offer(pinFields.service, open.map((n) => [n, n < step ? `${n}, under way` : `${n}, at ${clock(leaves(n))}`]), step);
  if (!serviceChosen) pinFields.service.value = step;
  const lengths = Array.from({ length: train.max_units - train.min_units + 1 }, (_, n) => train.min_units + n);
  offer(pinFields.units, [["", "Any"], ...lengths.map((n) => [n, units(n)])]);
  const ahead = controlled.get(Number(pinFields.service.value)).filter((stop) => stop.step >= step);
  offer(
    pinFields.platform,
    ahead
      .filter(({ platform }) => line.carries(platform))
      .map(({ platform, planned }) => {
        const arrow = line.outward(platform) ? "↓" : "↑";
        return [platform, `${line.station(platform).name} ${arrow} ${clock(Math.floor(planned / 60) * 60)}`];
      }),
  );
}

/** Point both forms at a departure chosen in the diagram. */
export function pointForms(scene, { service, platform }) {
  const { line } = scene;
  eventFields.station.value = line.station(platform).id;
  pinFields.service.value = service;
  serviceChosen = true;
  fillForms(scene);
  eventFields.towards.value = line.terminus(platform).id;
  pinFields.platform.value = platform;
  fillForms(scene);
}

export function readEvent(line, now) {
  const { kind, at, station, towards, depot, minutes, announced } = eventFields;
  const start = at.value.trim() ? parseClock(at.value) : Math.ceil(now);
  if (start < now) throw new Error(`${clock(start)} has passed: give ${clock(now)} or later, or restart earlier.`);
  const place = { station: station.value, towards: towards.value || undefined };
  const own = {
    hold: place,
    slow: { ...place, factor: eventFields.factor.valueAsNumber },
    surge: { ...place, passengers: eventFields.passengers.valueAsNumber },
    withdraw: { station: depot.value, units: eventFields.units.valueAsNumber },
  }[kind.value];
  const seconds = 60 * minutes.valueAsNumber;
  return { kind: kind.value, line: line.name, at: clock(start), seconds, announced: announced.checked, ...own };
}

export function readPin(line) {
  const { service, platform, not_before: time } = pinFields;
  const pin = { line: line.name, service: Number(service.value) };
  if (pinFields.units.value) pin.units = Number(pinFields.units.value);
  if (time.value.trim()) {
    if (!platform.value) throw new Error(`Service ${pin.service} has no more departures to pin.`);
    pin.not_before = clock(parseClock(time.value));
    pin.station = line.station(Number(platform.value)).id;
    pin.towards = line.terminus(Number(platform.value)).id;
  }
  if (!pin.units && !pin.not_before) throw new Error("Choose a length, an earliest departure, or both.");
  return pin;
}
