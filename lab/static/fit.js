// The page that fits a model to a case file.

import { Runner, catalogue, post } from "./api.js";
import { caseReader } from "./cases.js";
import { drawAll } from "./charts.js";
import { $, element, paragraphs, setOptions, table } from "./dom.js";
import { Form, findModel } from "./form.js";

const STRUCTURES = ["si", "sis", "sir", "sirs", "seir"];
const RATES = { si: [], sis: ["gamma"], sir: ["gamma"], sirs: ["gamma", "waning"], seir: ["sigma", "gamma"] };
const FIRST_TO_FIT = { network: "beta", city: "standard_contacts", automaton: "contagion", renewal: "R" };

const runner = new Runner($("fit-status"));
let edited = false;
const form = new Form($("fit-form"), { ends: ["min", "max"], verb: "fit", onChange, onPriorChange });
const { hasStates, numericColumns, observed, offer, reading } = caseReader("fit", runner, useSeries, findModel("compartments").columns);
let suggested = null;
/** The model on the Write page, and whether it is the one to start from. */
let written = null;
let wantsWritten = false;

const structure = () => (["best", ...STRUCTURES].includes($("fit-model").value) ? $("fit-model").value : null);

function onChange() {
  edited = true;
  matchMethodToModel();
}

function onPriorChange() {
  const { priors, drifts } = form.priorsAndDrifts();
  if (drifts.length || (Object.keys(priors).length && $("fit-method").value !== "abc")) $("fit-method").value = "bayes";
  onChange();
}

/** Least squares cannot follow a score that varies by chance. */
function matchMethodToModel() {
  $("fit-method").options[0].disabled = form.random;
  if (form.random && $("fit-method").value === "least-squares") $("fit-method").value = form.model.random ? "abc" : "bayes";
}

function showScoreOptions() {
  const isBinomial = $("fit-score").value === "binomial";
  $("fit-binomial").hidden = !isBinomial;
  $("fit-scale-line").hidden = isBinomial;
}

function showModel() {
  const chosen = structure();
  const model = $("fit-model").value === "flows" ? written.model : findModel(chosen ? "compartments" : $("fit-model").value);
  const without = ["t", "nombre", "generador", "structure", "start_date"];
  if (chosen) {
    const absentRates = chosen === "best" ? [] : ["sigma", "gamma", "waning"].filter((rate) => !RATES[chosen].includes(rate));
    const ranges = { ...suggested.ranges };
    // Such a file is compared with SI, SIS and SIR, unless the other rates are ticked.
    if (chosen === "best" && hasStates()) ["sigma", "waning"].forEach((rate) => delete ranges[rate]);
    form.show({ model: model.name, ...suggested.keys }, { ranges, without: [...without, ...absentRates] });
  } else if (model.source) {
    const rate = model.fields.find(({ name, drifts }) => drifts && /^(beta|alpha|β)/.test(name));
    form.show(written.keys, { model, ranges: rate ? { [rate.name]: true } : {}, without });
    written.shown = true;
  } else {
    form.show(model.start, { ranges: { [FIRST_TO_FIT[model.name]]: true }, without });
  }
  offer(model.columns);
  matchMethodToModel();
  edited = false;
}

function startingModel() {
  if (wantsWritten) return "flows";
  return hasStates() ? "best" : "sir";
}

function useSeries(answer, isNewFile) {
  $("fit-setup").hidden = $("fit-start").hidden = !answer;
  $("fit-result").replaceChildren();
  showCharts({});
  if (!answer) return;
  if (isNewFile || answer.score !== suggested.score) $("fit-score").value = answer.score;
  showScoreOptions();
  suggested = answer;
  if (isNewFile) {
    $("fit-trials").value = "";
    $("fit-trials-columns").replaceChildren(...numericColumns().map((value) => element("option", { value })));
    $("fit-model").value = startingModel();
    $("fit-method").value = "least-squares";
  }
  if (isNewFile || !edited) showModel();
}

function showCharts(charts) {
  const names = Object.keys(charts);
  const large = ["series", "rt", "drift"].flatMap((kind) => names.filter((name) => name.startsWith(kind)));
  drawAll($("fit-charts"), large.map((name) => charts[name]));
  drawAll($("fit-small"), names.filter((name) => !large.includes(name)).map((name) => charts[name]));
}

function showResult(answer) {
  const { fit, rows, seed_variation: seedVariation, forecast_summary: forecastSummary, charts } = answer.result;
  const best = fit.structure ? `The best model is ${fit.structure.toUpperCase()}. ` : "";
  const score = `Best score ${fit.best.score.toPrecision(4)}, after ${fit.evaluations.toLocaleString("en")} runs. ${seedVariation}`;
  const evidence = fit.log_evidence !== undefined;
  const lead = best + (fit.diagnostics?.converged && evidence ? `${fit.diagnostics.summary} The log evidence is ${fit.log_evidence.toFixed(2)}.` : score);
  const warnings = fit.finished ? fit.warnings : ["Stopped early. This is the best so far, with no intervals."];
  const header = ["Name", fit.posterior ? "Median" : "Estimate", fit.posterior ? "90% interval" : "Standard error, or 90% interval", "Meaning"];
  const ranking = (fit.structures ?? []).map((each) => [each.structure.toUpperCase(), each.score.toPrecision(5), (each.aic ?? each.log_evidence)?.toFixed(1) ?? "unknown"]);
  $("fit-result").replaceChildren(
    element("div", { className: "lead", role: "status" }, ...paragraphs("", [...forecastSummary, lead])),
    ...paragraphs("warning", warnings),
    table(header, rows.map((row) => [row.name, row.value, row.uncertainty, row.meaning])),
    ranking.length ? table(["Model", "Score", fit.method === "bayes" ? "Log evidence" : "AIC"], ranking) : "",
    element("div", { className: "buttons" }, ...runner.downloads(answer)),
  );
  showCharts(charts);
}

$("fit-start").onclick = async () => {
  const request = {
    reading: reading(),
    observe: observed(),
    keys: structure() ? { ...form.keys(), structure: structure() } : form.keys(),
    source: form.model.source,
    ranges: form.ranges(),
    ...form.priorsAndDrifts(),
    method: $("fit-method").value,
    score: $("fit-score").value,
    trials: $("fit-trials").value.trim(),
    people: $("fit-people").value.trim(),
    seed: $("fit-seed").value.trim(),
    fit_scale: $("fit-scale").checked,
  };
  form.mark([]);
  const answer = await runner.run(() => post("fit", request), ({ charts }) => {
    $("fit-result").replaceChildren();
    if (charts) showCharts(charts);
  });
  if (!answer) return;
  form.mark(answer.error ? [answer] : []);
  if (answer.result) showResult(answer);
  $(answer.result ? "fit-result" : "fit-status").scrollIntoView({ block: "nearest" });
};

$("fit-score").onchange = showScoreOptions;

const others = catalogue.models.map(({ name }) => name).filter((name) => name !== "compartments");
setOptions($("fit-model"), [["best", "best model"], ...STRUCTURES.map((name) => [name, name.toUpperCase()]), ...others]);
$("fit-model").onchange = () => {
  wantsWritten = $("fit-model").value === "flows";
  const [keys, ranges, priorsAndDrifts] = [form.keys(), form.ranges(), form.priorsAndDrifts()];
  const keep = edited && structure() && form.model.name === "compartments";
  if (keep) {
    // What was typed for one structure holds for the next.
    const otherRanges = Object.entries(suggested.ranges).filter(([name]) => !(name in keys));
    suggested = { ...suggested, keys, ranges: { ...Object.fromEntries(otherRanges), ...ranges } };
  }
  showModel();
  if (keep) form.setPriorsAndDrifts(priorsAndDrifts);
  edited = Boolean(keep);
};

export function offerWritten(model, keys) {
  if (!written) $("fit-model").append(element("option", { value: "flows" }, "the one you wrote"));
  written = { model, keys };
}

export function chooseWritten() {
  wantsWritten = true;
  $("fit-model").value = "flows";
  written.shown = false;
  $("fit-intro").textContent = "Choose a file of cases to fit your model to.";
}

/** Show the Write page's latest model. If it was only edited, its ranges and priors are kept. */
export function open() {
  if (!suggested || $("fit-model").value !== "flows" || written.shown) return;
  const old = form.model.source && { ranges: form.ranges(), priorsAndDrifts: form.priorsAndDrifts() };
  showModel();
  if (!old) return;
  for (const [name, field] of form.fields) if (field.tick && Object.hasOwn(old.ranges, name)) field.setRange(old.ranges[name]);
  form.setPriorsAndDrifts(old.priorsAndDrifts);
  edited = true;
}
