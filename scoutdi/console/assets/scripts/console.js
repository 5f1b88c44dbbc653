// The console's entry point: polls the app's state every second, and passes it to the panels.

import { ConfigTable } from "./config.js";
import { byId, el, fill, setText } from "./dom.js";
import { Explorer } from "./explorer.js";
import { JobTable } from "./jobs.js";
import { ListingPanels } from "./listings.js";
import { showReloads } from "./reloads.js";
import { ask } from "./requests.js";
import { RunList } from "./runs.js";
import { TextTable } from "./texts.js";

const INTERVAL = 1000;
const INTERVAL_WHEN_GONE = 3000;
const STATUSES = {
  running: ["good", "Running", ""],
  between: ["warn", "Not running", ""],
  gone: ["bad", "Gone", "The app has stopped, or does not answer. This is the last that was seen of it."],
  replaced: ["bad", "Gone", "Another run has this port now. Open the URL that it printed."],
};

const explorer = new Explorer({ ownsWheel: false });
const [config, texts, runs, jobs] = [new ConfigTable(), new TextTable(), new RunList(), new JobTable(poll)];
const listings = new ListingPanels(poll);
let [revision, polls, timer] = ["", 0, undefined];

async function poll() {
  const own = ++polls;
  clearTimeout(timer);
  const state = await ask("GET", "/state", { revision }).catch((error) => ({ error }));
  if (own !== polls) return; // A button has asked for a newer one.
  if (state.error?.status === 403) return showStatus("replaced");
  if (!document.hidden) timer = setTimeout(poll, state.error ? INTERVAL_WHEN_GONE : INTERVAL);
  showStatus(state.error ? "gone" : state.running ? "running" : "between");
  if (!state.running) return;
  if (state.blueprint) showBlueprint(state.blueprint);
  revision = state.revision;
  jobs.show(state);
  runs.show(state);
  showReloads(state.reloads);
  listings.show(state.listings);
}

function showBlueprint(blueprint) {
  const { name, version, profiles, dev } = blueprint;
  document.title = `${name} · scoutdi console`;
  setText(byId("app-name"), name);
  fill(
    byId("app-facts"),
    version && el("span.quiet", {}, version),
    dev && el("span.pill.busy", {}, "dev mode"),
    profiles.map((profile) => el("span.pill", {}, `profile ${profile}`)),
  );
  explorer.show(blueprint.graph);
  config.show(blueprint.config);
  texts.show(blueprint.locales, blueprint.locale);
}

function showStatus(status) {
  const [tone, label, explanation] = STATUSES[status];
  byId("status").className = `pill ${tone}`;
  setText(byId("status"), label);
  setText(byId("absence"), explanation);
  byId("absence").hidden = !explanation;
  if (status !== "running") for (const panel of [jobs, listings]) panel.disable();
}

// A tab that nobody looks at asks nothing of the app.
document.addEventListener("visibilitychange", () => document.hidden || poll());
poll();
