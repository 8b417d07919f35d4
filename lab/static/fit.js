// The page that fits a model to a case file.

import { Runner, catalogue, post } from "./api.js";
import { hasStates, observed, offer, reading, watchCases } from "./cases.js";
import { drawAll } from "./charts.js";
import { $, element, paragraphs, setOptions, table } from "./dom.js";
import { Form, findModel } from "./form.js";

const STRUCTURES = ["si", "sis", "sir", "sirs", "seir"];
const RATES = { si: [], sis: ["gamma"], sir: ["gamma"], sirs: ["gamma", "waning"], seir: ["sigma", "gamma"] };
const FIRST_TO_FIT = { network: "beta", city: "standard_contacts", automaton: "contagion" };

const runner = new Runner($("fit-status"));
let edited = false;
const form = new Form($("fit-form"), { ends: ["min", "max"], verb: "fit", onChange: () => (edited = true) });
let suggested = null;

const structure = () => (["best", ...STRUCTURES].includes($("fit-model").value) ? $("fit-model").value : null);

function showModel() {
  const chosen = structure();
  const model = findModel(chosen ? "compartments" : $("fit-model").value);
  const without = ["t", "nombre", "generador", "structure"];
  if (chosen) {
    const lacking = chosen === "best" ? [] : ["sigma", "gamma", "waning"].filter((rate) => !RATES[chosen].includes(rate));
    const ranges = { ...suggested.ranges };
    // Such a file is compared with SI, SIS and SIR, unless the other rates are ticked.
    if (chosen === "best" && hasStates()) ["sigma", "waning"].forEach((rate) => delete ranges[rate]);
    form.show({ model: model.name, ...suggested.keys }, { ranges, without: [...without, ...lacking] });
  } else {
    form.show(model.start, { ranges: { [FIRST_TO_FIT[model.name]]: true }, without });
  }
  offer(model.columns);
  $("fit-method").options[0].disabled = model.random;
  if (model.random && $("fit-method").value === "least-squares") $("fit-method").value = "abc";
  edited = false;
}

function useSeries(answer, fresh) {
  $("fit-setup").hidden = $("fit-start").hidden = !answer;
  $("fit-result").replaceChildren();
  showCharts({});
  if (!answer) return;
  suggested = answer;
  if (fresh) [$("fit-model").value, $("fit-method").value] = [hasStates() ? "best" : "sir", "least-squares"];
  if (fresh || !edited) showModel();
}

function showCharts(charts) {
  const some = (wanted) => Object.keys(charts).filter((name) => name.startsWith("series") === wanted).map((name) => charts[name]);
  drawAll($("fit-charts"), some(true));
  drawAll($("fit-small"), some(false));
}

function showResult(answer) {
  const { fit, rows, luck, charts } = answer.result;
  const best = fit.structure ? `The best model is ${fit.structure.toUpperCase()}. ` : "";
  const lead = `${best}Best score ${fit.best.score.toPrecision(4)}, after ${fit.evaluations.toLocaleString("en")} runs. ${luck}`;
  const doubts = fit.finished ? fit.warnings : ["Stopped early. This is the best so far, with no intervals."];
  const header = ["Name", fit.posterior ? "Median" : "Estimate", fit.posterior ? "90% interval" : "Standard error, or 90% interval", "Meaning"];
  const ranking = (fit.structures ?? []).map((each) => [each.structure.toUpperCase(), each.score.toPrecision(5), each.aic.toFixed(1)]);
  $("fit-result").replaceChildren(
    element("p", { className: "lead", role: "status" }, lead),
    ...paragraphs("warning", doubts),
    table(header, rows.map((row) => [row.name, row.value, row.uncertainty, row.meaning])),
    ranking.length ? table(["Model", "Score", "AIC"], ranking) : "",
    element("div", { className: "buttons" }, ...runner.downloads(answer)),
  );
  showCharts(charts);
}

$("fit-start").onclick = async () => {
  const request = {
    reading: reading(),
    observe: observed(),
    keys: structure() ? { ...form.keys(), structure: structure() } : form.keys(),
    ranges: form.ranges(),
    method: $("fit-method").value,
    score: $("fit-score").value,
    fit_scale: $("fit-scale").checked,
  };
  const answer = await runner.run(() => post("fit", request), ({ charts }) => {
    $("fit-result").replaceChildren();
    if (charts) showCharts(charts);
  });
  if (!answer) return;
  form.mark(answer.error ? [answer] : []);
  if (answer.result) showResult(answer);
  $(answer.result ? "fit-result" : "fit-status").scrollIntoView({ block: "nearest" });
};

const others = catalogue.models.map(({ name }) => name).filter((name) => name !== "compartments");
setOptions($("fit-model"), [["best", "best model"], ...STRUCTURES.map((name) => [name, name.toUpperCase()]), ...others]);
$("fit-model").onchange = () => {
  const [keys, ranges, keep] = [form.keys(), form.ranges(), edited && structure() && form.model.name === "compartments"];
  if (keep) {
    // What was typed for one structure holds for the next.
    const unseen = Object.entries(suggested.ranges).filter(([name]) => !(name in keys));
    suggested = { keys, ranges: { ...Object.fromEntries(unseen), ...ranges } };
  }
  showModel();
  edited = Boolean(keep);
};
offer(findModel("compartments").columns);
watchCases(runner, useSeries);
