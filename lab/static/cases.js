// Uploading a case file, and choosing how it is read.

import { post, upload } from "./api.js";
import { draw } from "./charts.js";
import { element, onFile, paragraphs, partsOf, setOptions, table } from "./dom.js";

const NEW_CASES = ["incidence", "new cases"];
const [YEAR, WEEK] = [/^(mmwr.?)?(year|a[ñn]o|jahr)$/i, /^(epi.?|mmwr.?)?(week|semana|woche)$/i];
const [AS_OF, DATE] = [/^(as.?of|issue)$/i, /date|fecha|datum|week|semana/i];
const LOCATION = /^(location|place|region|state|county|country|province|district|zone|area|provincia|ccaa)([ _].*)?$/i;
const RESET_FOR_NEW_FILE = ["weeks", "day-first", "decimal", "dated", "equals", "missing", "increments"];

/**
 * `use` is given the preview of each reading of the file, or null when there is none, and whether the file is new.
 * With a model's `columns`, there may be several series, and each counts one of those.
 * Without them there is one, perhaps for each of many locations, of which the first is shown.
 */
export function caseReader(page, runner, use, columns = null) {
  const $ = partsOf(page);
  const initialColumns = columns;
  let file = null;
  let outline = null;
  let isNewFile = false;

  const rows = () => [...$("series").children].map((row) => [...row.querySelectorAll("select")]);
  const layout = () => $("layout").value;
  const columnMatching = (pattern) => outline.columns.find((name) => pattern.test(name));
  const modelColumnFor = (value) => columns.find((column) => column.toLowerCase() === value.toLowerCase());
  const by = () => $("by").value || null;
  const asOfColumn = () => (layout() !== "triangle" && $("as-of").value) || null;
  const mayHoldIncrements = () => Boolean(asOfColumn()) && layout() !== "line-list";
  const encoding = () => $("encoding").value.trim();
  const numericColumns = () => outline.numeric;
  const observed = () => rows().map(([, counts]) => counts.value);

  /** Whether the file has the columns t, S and I, and perhaps R. */
  const hasStates = () => ["S", "I"].every((state) => outline.numeric.some((name) => name.toUpperCase() === state));

  function reading() {
    const where = $("where").value && $("equals").value.trim();
    const delay = [$("delay-mean").value.trim(), $("delay-sd").value.trim()];
    return {
      upload: outline.upload,
      layout: layout(),
      weeks: $("weeks").value || null,
      time: layout() === "wide" ? ["date"] : [$("time").value, $("week").value].filter(Boolean),
      value: rows().map(([value]) => value.value),
      cumulative: $("cumulative").checked,
      sheet: outline.sheets.length > 1 ? outline.sheet : null,
      day_first: JSON.parse($("day-first").value || "null"),
      decimal: $("decimal").value || null,
      encoding: encoding() || null,
      repeats: $("repeats").checked ? "sum" : null,
      where: where ? { [$("where").value]: where } : {},
      missing: $("missing").value.split(/\s+/).filter(Boolean),
      as_of: asOfColumn(),
      increments: mayHoldIncrements() ? JSON.parse($("increments").value || "null") : null,
      dated: $("dated").value || null,
      delay: delay.some(Boolean) ? delay : null,
    };
  }

  /** Offer a model's columns as what a series counts. */
  function offer(names) {
    columns = names;
    for (const [, counts] of rows()) {
      // A model that lacks the column must not change it for the next model.
      setOptions(counts, [NEW_CASES, ...names], counts.dataset.wanted);
      if (counts.value !== counts.dataset.wanted) setOptions(counts, [["", "choose one"], NEW_CASES, ...names]);
    }
  }

  async function read() {
    $("fewer").hidden = rows().length < 2;
    $("time-line").hidden = layout() === "wide";
    $("as-of-line").hidden = layout() === "triangle";
    $("increments-line").hidden = !mayHoldIncrements();
    $("more").hidden = !columns || layout() !== "long" || rows().length >= Math.min(8, outline.numeric.length);
    const settings = reading();
    const firstLocation = by() ? outline.rows[0][outline.columns.indexOf(by())] : null;
    if (by()) settings.where = { [by()]: firstLocation, ...settings.where };
    const answer = await runner.run(() => post("series", settings));
    if (!answer) return;
    $("read").hidden = Boolean(answer.error);
    if (answer.error) {
      $("reading-options").open ||= /day_first|decimal|where|repeats|missing|dated/.test(answer.error);
      return use(null);
    }
    draw($("data"), answer.chart);
    // Only the preview leaves out the other locations' rows, so the note that says so would mislead.
    const readerNotes = answer.notes.filter((note) => !(by() && note.includes("by `where`")));
    const notes = [`${answer.counts.join(", ")} values${by() ? `, for the place ${settings.where[by()]}` : ""}.`, ...readerNotes];
    $("notes").replaceChildren(...paragraphs("warning", answer.warnings), ...paragraphs("note", notes));
    use(answer, isNewFile);
    isNewFile = false;
  }

  function addSeries(name) {
    const number = rows().length + 1;
    const value = setOptions(element("select", { onchange: read }), layout() === "long" ? outline.columns : ["cases"], name);
    const labels = columns ? [[`Series ${number}`, value], [`Series ${number} counts`, observedColumnSelect(value)]] : [["Counts column", value]];
    $("series").append(element("div", {}, ...labels.map((pair) => element("label", { className: "line" }, ...pair))));
  }

  function observedColumnSelect(value) {
    const counts = setOptions(element("select"), [NEW_CASES, ...columns], modelColumnFor(value.value));
    counts.onchange = () => (counts.dataset.wanted = counts.value);
    counts.onchange();
    value.addEventListener("change", () => {
      counts.value = modelColumnFor(value.value) ?? counts.value;
      counts.onchange();
    });
    return counts;
  }

  function firstSeries() {
    $("series").replaceChildren();
    if (layout() !== "long") return addSeries("cases");
    const counted = outline.numeric.filter((name) => ![YEAR, WEEK, LOCATION].some((pattern) => pattern.test(name)));
    const states = outline.numeric.filter((name) => /^[SIR]$/i.test(name));
    for (const name of columns && hasStates() ? states : [counted[0] ?? outline.columns.at(-1)]) addSeries(name);
  }

  function guessTimes() {
    const [year, week, asOf] = [YEAR, WEEK, AS_OF].map(columnMatching);
    const time = asOf && outline.time === asOf ? columnMatching(DATE) : outline.time;
    const paired = year && week && [year, week, null].includes(time);
    setOptions($("time"), outline.columns, paired ? year : time);
    setOptions($("week"), [["", "none"], ...outline.columns], paired ? week : "");
    setOptions($("as-of"), [["", "no column"], ...outline.columns], asOf === $("time").value ? "" : asOf);
  }

  /** Upload the file and show its outline. The sheet and the code page both change its columns. */
  async function send(sheet = null) {
    const query = {};
    if (sheet) query.sheet = sheet;
    if (encoding()) query.encoding = encoding();
    const answer = await runner.run(() => upload("cases", file, query));
    if (!answer) return;
    // It stays in view after an error, which another code page may mend.
    $("encoding-line").hidden = false;
    $("reading").hidden = $("preview").hidden = $("read").hidden = Boolean(answer.error);
    $("intro").hidden = true;
    use(null);
    if (answer.error) return;
    // A workbook has no code page.
    $("encoding-line").hidden = answer.sheets.length > 0 && !encoding();
    outline = answer;
    isNewFile = true;
    columns = initialColumns;
    setOptions($("sheet"), outline.sheets, outline.sheet);
    $("sheet-line").hidden = outline.sheets.length < 2;
    guessTimes();
    setOptions($("where"), [["", "any column"], ...outline.columns]);
    $("by-line").hidden = Boolean(columns);
    setOptions($("by"), [["", "none: one place"], ...outline.columns], columns ? "" : columnMatching(LOCATION));
    for (const id of RESET_FOR_NEW_FILE) $(id).value = "";
    $("repeats").checked = $("cumulative").checked = false;
    $("layout").value = outline.layout;
    firstSeries();
    $("preview").replaceChildren(element("h2", {}, "Its first rows"), table(outline.columns, outline.rows));
    read();
  }

  onFile($("file"), (chosen) => {
    file = chosen;
    $("encoding").value = "";
    send();
  });
  $("sheet").onchange = () => send($("sheet").value);
  $("encoding").onchange = () => send();
  for (const id of ["time", "week", "cumulative", "where", "repeats", "as-of", "by", ...RESET_FOR_NEW_FILE]) $(id).onchange = read;
  $("layout").onchange = () => {
    firstSeries();
    read();
  };
  $("more").onclick = () => {
    addSeries(outline.numeric.find((name) => !reading().value.includes(name)));
    read();
  };
  $("fewer").onclick = () => {
    $("series").lastChild.remove();
    read();
  };
  return { reading, by, observed, offer, hasStates, numericColumns };
}
