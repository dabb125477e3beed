"use strict";
// Names come from users' code, so they reach the page through textContent only.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const steps = data.steps;
const searched = steps.filter((step) => step.actions);
const number = (value) =>
  value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
const percent = (share) => `${Math.round(100 * share)}%`;
const byPlayer = (values) => (values?.length ? ` (by player: ${values.map(number).join(", ")})` : "");
let current = 0;
let timer = null;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function chart(id, points, low, high) {
  const svg = byId(id);
  const place = ([at, value]) => `${(1000 * at) / data.moves},${100 - (100 * (value - low)) / (high - low || 1)}`;
  svg.querySelector("polyline").setAttribute("points", points.map(place).join(" "));
  svg.addEventListener("click", (event) => {
    const box = svg.getBoundingClientRect();
    const at = (data.moves * (event.clientX - box.left)) / box.width;
    const distances = steps.map((step) => Math.abs(step.at - at));
    show(distances.indexOf(Math.min(...distances)));
  });
}

function actionRow([name, visits, value, ...values], index, all) {
  const row = element("tr", "", index === 0 ? "chosen" : "");
  const bar = element("div", "", "bar");
  bar.style.width = percent(visits / Math.max(...all.map((action) => action[1])));
  row.append(element("td", name), element("td"), element("td", number(visits)), element("td", number(value) + byPlayer(values)));
  row.children[1].append(bar);
  return row;
}

function show(index) {
  current = byId("slider").value = Math.max(0, Math.min(steps.length - 1, index));
  const step = steps[current];
  const episode = data.episodes > 1 ? `Episode ${step.episode}, move` : "Move";
  byId("place").textContent = `${episode} ${number(step.move)}, score ${number(step.score)}${byPlayer(step.scores)}`;
  byId("frame").hidden = !step.frame;
  if (step.frame) byId("frame").src = `data:image/png;base64,${step.frame}`;
  byId("text").textContent = step.text ?? "";
  byId("choice").textContent = "action" in step ? `Plays ${step.action}` : "The end";
  byId("evidence").hidden = !step.actions;
  if (step.actions) {
    byId("cost").textContent =
      `${number(step.simulations)} simulations in ${number(Math.round(1000 * step.seconds))} ms, ` +
      `workers ${percent(step.occupancy)} busy`;
    byId("line").replaceChildren(...step.line.map((name) => element("li", name)));
    byId("actions").replaceChildren(...step.actions.map(actionRow));
    byId("more").textContent = step.more ? `and ${step.more} more` : "";
  }
  for (const line of document.querySelectorAll("line")) {
    for (const end of ["x1", "x2"]) line.setAttribute(end, (1000 * step.at) / data.moves);
  }
  if (timer && current === steps.length - 1) togglePlay();
}

function togglePlay() {
  if (!timer && current === steps.length - 1) show(0);
  timer = timer ? clearInterval(timer) : setInterval(() => show(current + 1), 200);
  byId("play").textContent = timer ? "Pause" : "Play";
}

document.title = byId("title").textContent = data.title;
const shown = steps.length - 1 < data.decisions ? `, of which ${steps.length - 1} are shown, evenly spaced` : "";
byId("summary").textContent = `${number(data.moves)} moves from ${number(data.decisions)} decisions${shown}.`;
const scores = data.scores.map((point) => point[1]);
const [lowest, highest] = [Math.min(...scores), Math.max(...scores)];
chart("score", data.scores, lowest, highest);
byId("score-range").textContent = `${number(lowest)} to ${number(highest)}`;
chart("occupancy", searched.map((step) => [step.at, Math.min(1, step.occupancy)]), 0, 1);
byId("workers").hidden = !searched.length;
const busy = searched.reduce((sum, step) => sum + step.occupancy, 0) / searched.length;
byId("occupancy-range").textContent = `0 to 100%, mean ${percent(busy)}`;

byId("slider").max = steps.length - 1;
byId("slider").addEventListener("input", (event) => show(Number(event.target.value)));
byId("previous").addEventListener("click", () => show(current - 1));
byId("next").addEventListener("click", () => show(current + 1));
byId("play").addEventListener("click", togglePlay);
document.addEventListener("keydown", (event) => {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (move && event.target !== byId("slider")) show(current + move);
});
show(0);
