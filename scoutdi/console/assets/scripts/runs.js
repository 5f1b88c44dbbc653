// Renders the Recent runs panel.

import { byId, el, keepRows, setText } from "./dom.js";
import { clockTime, counted, duration } from "./words.js";

const MOST_SHOWN = 60;
const TONES = { succeeded: "good", cancelled: "warn", running: "busy" };

export const runTone = (run) => TONES[run.outcome ?? "running"] ?? "bad";

export class RunList {
  constructor() {
    this.filter = byId("run-filter");
    this.filter.addEventListener("change", () => this.show(this.state));
  }

  show(state) {
    this.state = state;
    const { runs, runs_error: error } = state;
    const chosen = this.filter.value;
    const names = [...new Set(["", chosen, ...runs.map((run) => run.name)])].sort();
    keepRows(this.filter, names, String, (name) => el("option", { value: name }, name || "All jobs"));
    const shown = runs.filter((run) => !chosen || run.name === chosen).slice(0, MOST_SHOWN);
    keepRows(byId("run-entries"), shown, (run) => JSON.stringify(run), drawRun);
    setText(byId("run-footnote"), error ? `The history cannot be read: ${error}` : shown.length ? "" : "No runs yet.");
  }
}

function drawRun(run) {
  const took = run.started_at && run.ended_at && duration(Date.parse(run.ended_at) - Date.parse(run.started_at));
  const notes = [run.attempts > 1 && counted(run.attempts, "attempt"), took].filter(Boolean);
  const at = run.started_at ?? run.scheduled_at;
  return el(
    "li",
    { title: run.node && `Ran in ${run.node}` },
    el("time", { datetime: at }, clockTime(at)),
    el("span.what", {}, run.name),
    el("span.quiet", {}, notes.join(", ")),
    el(`span.pill.${runTone(run)}`, {}, run.outcome ?? "running"),
    run.error && el("pre.error", {}, run.error),
  );
}
