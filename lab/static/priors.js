// The controls for a fitted key's prior, and for whether it drifts.

import { element, setOptions } from "./dom.js";

const PRIOR_PARAMETERS = { normal: ["mean", "sd"], lognormal: ["median", "sd of the log"], gamma: ["mean", "sd"], beta: ["a", "b"], exponential: ["mean"] };

export class PriorControls {
  constructor({ name, drifts }, box, onChange) {
    this.name = name;
    this.family = setOptions(element("select", { "aria-label": `${name} prior` }), [["", "flat"], ...Object.keys(PRIOR_PARAMETERS)]);
    this.numbers = [0, 1].map(() => element("input", { type: "text", inputMode: "decimal", "aria-label": `${name} prior's number` }));
    this.labels = this.numbers.map((input) => element("label", {}, "", input));
    this.parameterBox = element("div", { className: "ends", hidden: true }, ...this.labels);
    this.drift = element("input", { type: "checkbox", "aria-label": `${name} drifts` });
    this.family.onchange = this.drift.onchange = () => {
      this.#showLabels();
      onChange();
    };
    const drift = element("label", { className: "tick whole", hidden: !drifts }, this.drift, "It drifts from day to day");
    box.append(element("label", {}, "prior", this.family), this.parameterBox, drift);
  }

  /** The distribution and its two boxes, of which the exponential uses one, or null for a flat prior. */
  get prior() {
    return this.family.value ? [this.family.value, ...this.numbers.map((input) => input.value.trim())] : null;
  }

  get drifts() {
    return this.drift.checked;
  }

  set(prior = ["", "", ""], drifts) {
    [this.family.value, this.numbers[0].value, this.numbers[1].value] = prior;
    this.drift.checked = drifts;
    this.#showLabels();
  }

  #showLabels() {
    this.parameterBox.hidden = !this.family.value;
    const words = PRIOR_PARAMETERS[this.family.value] ?? [];
    this.labels.forEach((label, index) => (label.hidden = index >= words.length));
    words.forEach((word, index) => {
      this.labels[index].firstChild.data = word;
      this.numbers[index].ariaLabel = `${this.name} ${word}`;
    });
  }
}
