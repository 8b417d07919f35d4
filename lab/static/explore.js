// The page where the charts follow the inputs.

import { Runner, catalogue, post } from "./api.js";
import { draw, drawAll, showFilm } from "./charts.js";
import { $, element, paragraphs } from "./dom.js";
import { Form, findModel, picker } from "./form.js";

const RUNS = { name: "runs", help: "runs that make the 90% band", unit: "", range: "from 1 to 200", default: "1", choices: [] };

const runner = new Runner($("explore-status"));
const form = new Form($("explore-form"), { onChange: update });
const setPicker = picker($("explore-picker"), runner, start, showSolution);
let shown = null;
let pinned = null;
let address = null;
let later = null;

function fill(keys) {
  const { random, name } = findModel(keys.model);
  const seeded = { ...keys, generador: Number(keys.generador) ? keys.generador : "1" };
  form.show(random ? { runs: name === "network" ? "30" : "5", ...seeded } : keys, { extra: random ? [RUNS] : [] });
}

function start(keys) {
  fill(keys);
  update();
}

function remember() {
  const log = $("explore-log").checked ? { "log-scale": 1 } : {};
  address = new URLSearchParams({ ...form.keys(), ...log }).toString();
  document.querySelector("nav a").hash = `explore?${address}`;
  if (!$("explore").hidden) history.replaceState(null, "", `#explore?${address}`);
}

async function update() {
  const { runs = "1", ...keys } = form.keys();
  const answer = await runner.run(() => post("run", { keys, runs }));
  if (!answer) return;
  form.mark(answer.error ? [answer] : []);
  // A fault that has its field is shown there, so that the chart does not jump.
  if (form.fields.has(answer.field)) runner.say();
  if (!answer.result) return;
  const { result } = answer;
  if (result.seed && !Number(keys.generador) && document.activeElement !== form.fields.get("generador").input) {
    form.fields.get("generador").input.value = result.seed;
  }
  for (const [name, field] of form.fields) field.row.classList.toggle("unused", result.unused.includes(name));
  const band = result.runs > 1 ? `, over the 90% band of ${result.runs} runs` : "";
  show({ ...result, job: answer.job, keys }, result.seed ? `The run of seed ${result.seed}${band}.` : "");
  remember();
}

function showSolution({ chart, keys }, name) {
  if (keys) {
    setPicker(keys.model);
    fill(keys);
    remember();
  }
  show({ chart, views: [], figures: [], rules: [], warnings: [], keys: keys ?? {} }, `From ${name}.`);
}

function show(result, caption) {
  shown = { ...result, caption };
  redraw();
  $("explore-seed").hidden = !form.model.random;
  $("explore-csv").disabled = $("explore-pro").disabled = $("explore-facts").hidden = !result.job;
  $("explore-warnings").replaceChildren(...paragraphs("warning", result.warnings));
  $("explore-rules").replaceChildren(...result.rules.map((rule) => element("li", {}, rule)));
  const terms = result.figures.flatMap((each) => [element("dt", {}, `${each.name} = ${each.value}`), element("dd", {}, each.meaning)]);
  $("explore-figures").replaceChildren(...terms);
  $("explore-figures").parentNode.hidden = !terms.length;
  // The main chart is painted first.
  clearTimeout(later);
  later = setTimeout(() => {
    drawAll($("explore-views"), result.views.flatMap((view) => view.chart ?? []));
    showFilm($("explore-film"), result.views.find((view) => view.film)?.film);
  }, 30);
}

function redraw() {
  if (!shown) return;
  const { data, layout } = structuredClone(shown.chart);
  const old = (pinned?.chart.data ?? []).filter((curve) => curve.showlegend !== false);
  const faint = old.map((curve) => ({ ...curve, name: `${curve.name}, pinned`, showlegend: false, opacity: 0.55, line: { ...curve.line, dash: "dash" } }));
  layout.yaxis.type = $("explore-log").checked ? "log" : "linear";
  layout.legend.uirevision = data.map((curve) => curve.name).join();
  draw($("explore-chart"), { data: [...data, ...faint], layout });
  const changed = Object.entries(pinned?.keys ?? {}).filter(([key, text]) => shown.keys[key] !== text);
  const difference = changed.slice(0, 6).map((pair) => pair.join(" = ")).join(", ");
  $("explore-caption").textContent = `${shown.caption} ${pinned ? `Dashed: the pinned run${difference && `, with ${difference}`}.` : ""}`;
  $("explore-unpin").hidden = !pinned;
}

function pin(run) {
  pinned = run;
  redraw();
}

const fileName = () => shown.keys.nombre ?? "run";
$("explore-pin").onclick = () => pin(shown);
$("explore-unpin").onclick = () => {
  pin(null);
  $("explore-pin").focus();
};
$("explore-log").onchange = () => {
  redraw();
  remember();
};
$("explore-seed").onclick = () => {
  form.fields.get("generador").input.value = 1 + Math.floor(Math.random() * 999999);
  update();
};
$("explore-image").onclick = () => shown && Plotly.downloadImage($("explore-chart"), { format: "png", scale: 2, filename: fileName() });
$("explore-csv").onclick = () => shown && runner.download(shown.job, "data.csv", `${fileName()}.csv`);
$("explore-pro").onclick = () => shown && runner.download(shown.job, "problem.pro", `${fileName()}.pro`);

/** Show the settings of an address, unless they are on show already. */
export function open(query) {
  if (address !== null && (!query || query === address)) return;
  const { "log-scale": log, ...keys } = Object.fromEntries(new URLSearchParams(query));
  const chosen = findModel(keys.model) ? keys : catalogue.models[0].start;
  $("explore-log").checked = Boolean(log);
  address = query;
  setPicker(chosen.model);
  start(Object.keys(chosen).length > 1 ? chosen : findModel(chosen.model).start);
}
