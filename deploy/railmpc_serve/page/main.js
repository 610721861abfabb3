// Wires the controls to the episode, and the episode to the charts.

import { drawDiagram, drawWidthLegend } from "./diagram.js";
import { byId, offer, saveAs } from "./dom.js";
import { Episode } from "./episode.js";
import { drawFleet } from "./fleet.js";
import { clock, parseClock } from "./format.js";
import { fillForms, pointForms, readEvent, readPin } from "./forms.js";
import { Inspector } from "./inspector.js";
import { Line } from "./line.js";
import { showComparison, showDecision, showLog } from "./panels.js";
import { drawQueues } from "./queues.js";
import { ask } from "./server.js";

const PLAY_MS = 900;
const PAST_SHARE = 0.25; // of the span, once that much has been played

let episode, lines, inspector, scene;
let player = null;
let pending = 0;

/** What the charts and forms draw from: the chosen line, over the chosen times. */
function makeScene() {
  const { day, view, request } = episode;
  const line = lines[byId("line").value];
  const earliest = day.day_start_s + view.first_step * day.step_s;
  const span = Number(byId("span").value) || view.end_s - earliest;
  const from = Math.max(earliest, Math.min(view.now_s - PAST_SHARE * span, view.end_s - span));
  const controlled = line.services(view.controlled, view.first_step);
  const isControlled = byId("shown").value === "controlled";
  return {
    line,
    controlled,
    services: isControlled ? controlled : line.services(view.regular, view.first_step),
    events: request.events.filter((event) => event.line === line.name),
    pins: request.pins.filter((pin) => pin.line === line.name && isControlled),
    direction: byId("direction").value,
    train: day.train,
    step_s: day.step_s,
    step: view.step,
    now: view.now_s,
    from,
    to: Math.min(from + span, view.end_s),
  };
}

function draw() {
  if (!episode.view) return;
  const { stations } = lines[byId("line").value];
  offer(byId("direction"), [["out", `↓ ${stations.at(-1).name}`], ["back", `↑ ${stations[0].name}`], ["both", "Both"]]);
  scene = makeScene();
  inspector.follow(scene, drawDiagram(scene));
  drawFleet(scene, episode.view);
  fillForms(scene);
  showDecision(episode.view);
  showComparison(episode.view);
  showLog(episode, lines, (list, item) => attempt(() => episode.remove(list, item)));
}

/** Run an action. If it is refused, stop playing and say why. */
async function attempt(action) {
  const [main, problem] = [document.querySelector("main"), byId("problem")];
  main.ariaBusy = String(++pending > 0);
  try {
    await action();
    problem.hidden = true;
  } catch (error) {
    setPlaying(false);
    problem.hidden = false;
    problem.textContent = error.message;
    problem.scrollIntoView({ block: "nearest" });
  }
  main.ariaBusy = String(--pending > 0);
}

const step = () => attempt(() => episode.step());

async function setPlaying(playing) {
  const mine = (player = playing ? Symbol("player") : null);
  byId("play").textContent = playing ? "Pause" : "Play";
  while (mine && player === mine) {
    await Promise.all([step(), new Promise((resolve) => setTimeout(resolve, PLAY_MS))]);
  }
}

/** Turn the diagram to the direction that a new event or pin concerns. */
function faced(item) {
  if (item.towards && scene.direction !== "both") byId("direction").value = scene.line.direction(item);
  return item;
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(action);
  });
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || event.target.matches("input, select")) return;
  if (event.key.toLowerCase() === "s") step();
  if (event.key.toLowerCase() === "p") setPlaying(!player);
}

function listen() {
  for (const id of ["line", "direction", "span", "shown", "period"]) byId(id).addEventListener("change", draw);
  for (const id of ["event", "pin"]) byId(id).addEventListener("change", () => fillForms(scene));
  onSubmit("event", () => episode.add("events", (now) => faced(readEvent(scene.line, now))));
  onSubmit("pin", () => episode.add("pins", () => faced(readPin(scene.line))));
  onSubmit("restart", () => {
    setPlaying(false);
    return episode.restart(parseClock(byId("start").value));
  });
  byId("step").onclick = step;
  byId("play").onclick = () => setPlaying(!player);
  byId("download").onclick = () => attempt(async () => saveAs("timetable.csv", await episode.timetable()));
  document.addEventListener("keydown", onKey);
  new ResizeObserver(draw).observe(byId("diagram").parentElement);
}

attempt(async () => {
  const day = await ask("day");
  lines = day.lines.map((description, index) => new Line(description, index));
  episode = new Episode(day, draw);
  inspector = new Inspector(
    (stop) => drawQueues(scene, stop?.departure ?? scene.now),
    (stop) => pointForms(scene, stop),
  );
  byId("network").textContent = day.network;
  byId("synthetic").hidden = !day.synthetic;
  byId("start").value = clock(day.start_s);
  offer(byId("line"), lines.map(({ index, name }) => [index, name]));
  drawWidthLegend(day.train);
  listen();
  await episode.restart(day.start_s);
});
