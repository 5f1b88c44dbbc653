// Renders the Jobs panel: the table of jobs, and its buttons.

import { byId, el, keepRows, refill, setText } from "./dom.js";
import { ask } from "./requests.js";
import { runTone } from "./runs.js";
import { clockTime, counted, duration } from "./words.js";

const TONES = { running: "busy", blocked: "warn", "waiting for permit": "warn", paused: "warn", cancelling: "warn" };
const DONE = {
  run: "Started",
  pause: "Paused",
  resume: "Resumed",
  cancel: "Cancelled",
  "cancel-run": "Cancelled the run of",
};
const NOTE_TIME = 6000;

export class JobTable {
  constructor(refresh) {
    Object.assign(this, { refresh, jobs: new Map(), dialog: byId("cancel-dialog") });
    for (const button of this.dialog.querySelectorAll("button")) {
      button.addEventListener("click", () => {
        this.dialog.close();
        if (button.value) this.steer(this.cancelling, button.value);
      });
    }
  }

  show({ jobs, more_jobs: more, runs, now }) {
    this.jobs = new Map(jobs.map((job) => [job.name, job]));
    const rows = keepRows(byId("job-rows"), jobs, (job) => job.name, (job) => this.makeRow(job.name));
    for (const job of jobs) {
      updateRow(rows.get(job.name), job, runs.filter((run) => run.name === job.name), Date.parse(now));
    }
    setText(byId("job-footnote"), more ? `And ${counted(more, "more job")}.` : jobs.length ? "" : "No jobs.");
  }

  disable() {
    this.dialog.close();
    for (const button of byId("job-rows").querySelectorAll("button")) button.disabled = true;
  }

  makeRow(name) {
    const button = (text, click) => el("button", { type: "button", click }, text);
    const buttons = el(
      "div.group",
      { role: "group", "aria-label": name },
      button("Run", () => this.steer(name, "run")),
      button("Pause", () => this.steer(name, this.jobs.get(name).paused ? "resume" : "pause")),
      button("Cancel", () => this.cancel(name)),
    );
    return el("tr", { "data-job": name }, el("td"), el("td"), el("td"), el("td"), el("td.actions", {}, buttons));
  }

  /** Ending a schedule cannot be undone from here, so that asks first. */
  cancel(name) {
    const job = this.jobs.get(name);
    if (!job.scheduled) return this.steer(name, "cancel-run");
    this.cancelling = name;
    setText(byId("cancel-title"), `Cancel ${name}?`);
    const until = job.declared ? "in this process until the app restarts" : "until the app schedules it again";
    setText(byId("cancel-effect"), `A cancelled schedule stays cancelled ${until}. To hold it for a while, pause it.`);
    byId("cancel-run").hidden = !job.in_flight;
    this.dialog.showModal();
  }

  async steer(name, action) {
    const note = byId("job-note");
    try {
      const { changed } = await ask("POST", "/job", { name, action });
      setText(note, changed ? `${DONE[action]} ${name}.` : `That changed nothing for ${name}.`);
    } catch (error) {
      setText(note, `That did not work: ${error.message}`);
    }
    clearTimeout(this.noteTimer);
    this.noteTimer = setTimeout(() => setText(note, ""), NOTE_TIME);
    this.refresh();
  }
}

function updateRow(row, job, runs, now) {
  const [name, state, next, recent] = row.cells;
  const notes = [
    job.schedule,
    job.persistent && "persistent",
    job.queue && `queue ${job.queue}`,
    !job.declared && "from Python",
  ].filter(Boolean);
  refill(name, notes, () => [el("strong", {}, job.name), el("small", {}, notes.join(" · "))]);
  refill(state, [job.state, job.in_flight], () => [
    el(`span.pill.${TONES[job.state] ?? ""}`, {}, job.state, job.in_flight > 1 && ` ×${job.in_flight}`),
  ]);
  refill(next, firing(job, now), ([main, note]) => [main, el("small", {}, note)]);
  refill(recent, runs, () => {
    const label = runs.length ? `Last run: ${runs[0].outcome}` : "No runs yet";
    return el("span.marks", { role: "img", "aria-label": label }, runs.map(drawMark).reverse());
  });
  const [run, pause, cancel] = row.querySelectorAll("button");
  setText(pause, job.paused ? "Resume" : "Pause");
  run.disabled = !job.declared;
  pause.disabled = !job.scheduled;
  cancel.disabled = !job.scheduled && !job.in_flight;
}

function drawMark(run) {
  return el(`span.${runTone(run)}`, { title: `${clockTime(run.started_at ?? run.scheduled_at)} ${run.outcome}` });
}

function firing(job, now) {
  if (job.paused) return ["—", "while paused"];
  if (!job.next) return ["—", job.scheduled && job.schedule.startsWith("delay") ? "known once this run ends" : ""];
  const left = Date.parse(job.next) - now;
  const wallTime = `${job.next.slice(0, 10)} ${job.next.slice(11, 19)} ${job.timezone}`;
  return [left > 0 ? `in ${duration(Math.max(1000, left))}` : "now", wallTime];
}
