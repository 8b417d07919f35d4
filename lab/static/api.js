// Talking to the lab. Every answer is an object, with `error` if something was wrong.

import { element, save } from "./dom.js";

const LOST = { error: "The lab does not answer. Start sisifo-lab again, and reload this page." };

async function ask(path, options) {
  try {
    return await (await fetch(`api/${path}`, options)).json();
  } catch {
    return LOST;
  }
}

export const catalogue = await ask("catalogue");

export const post = (path, content) =>
  ask(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) });

export async function upload(kind, file, more = {}) {
  if (file.size > catalogue.upload_limit) {
    const limit = catalogue.upload_limit / 2 ** 20;
    return { error: `${file.name} is over the lab's limit of ${limit} MB. Use the commands for it.` };
  }
  const body = await file.arrayBuffer().catch(() => null);
  if (!body) return { error: `${file.name} has changed or cannot be read. Choose it again.` };
  return ask(`files/${kind}?${new URLSearchParams({ name: file.name, ...more })}`, { method: "POST", body });
}

/** One line of work, with its progress bar and its errors. Only its latest request counts. */
export class Runner {
  #turn = 0;
  #job = null;
  #stopping = false;
  #sending = Promise.resolve();

  constructor(place) {
    this.bar = element("progress", { max: 1, "aria-label": "Progress" });
    this.text = element("span");
    const stop = element("button", { onclick: () => this.#stop() }, "Stop");
    this.busy = element("div", { className: "busy", hidden: true }, this.bar, stop, this.text);
    this.message = element("p", { hidden: true, role: "alert" });
    place.append(this.busy, this.message);
  }

  say(text = "", className = "error") {
    Object.assign(this.message, { textContent: text, className, hidden: !text });
  }

  /** Give up the work in hand, whose answer will be dropped. */
  abandon() {
    this.#turn++;
    this.#stop();
    this.#job = null;
    this.#stopping = false;
    this.busy.hidden = true;
  }

  /** Return the last answer to a request, or null if a newer one has come since. */
  async run(send, onProgress = () => {}) {
    this.abandon();
    const turn = this.#turn;
    const stale = () => turn !== this.#turn;
    // One request at a time, so that fast typing skips values and does not queue them.
    let answer = await (this.#sending = this.#sending.then(() => (stale() ? null : send())));
    while (answer?.progress && !stale()) {
      this.#job = answer.job;
      this.say();
      this.busy.hidden = false;
      this.bar.value = answer.progress.share;
      this.text.textContent = this.#stopping ? "Stopping" : answer.progress.text;
      onProgress(answer.progress);
      answer = await ask(`jobs/${answer.job}`);
    }
    if (stale()) {
      if (answer?.progress) ask(`jobs/${answer.job}`, { method: "DELETE" });
      return null;
    }
    this.#job = null;
    this.busy.hidden = true;
    this.say(answer.stopped ? "Stopped." : answer.error, answer.stopped ? "warning" : "error");
    return answer;
  }

  async download(job, file, name = file) {
    const response = await fetch(`api/jobs/${job}/${file}`).catch(() => null);
    if (!response) this.say(LOST.error);
    else if (response.headers.has("Content-Disposition")) save(await response.blob(), name);
    else this.say("The lab no longer has this run. Run it again.");
  }

  downloads({ job, files }) {
    return files.map((file) => element("button", { onclick: () => this.download(job, file) }, `Download ${file}`));
  }

  #stop() {
    if (!this.#job) return;
    this.#stopping = true;
    ask(`jobs/${this.#job}`, { method: "DELETE" });
  }
}
