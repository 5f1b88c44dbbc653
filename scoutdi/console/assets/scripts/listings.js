// Renders one panel for each plugin's listing: a table, with a button for each action on each row.

import { byId, el, keepRows, refill, setText } from "./dom.js";
import { ask } from "./requests.js";
import { counted } from "./words.js";

const LONG_CELL = 32; // Only a longer cell wraps, so a time never does.

export class ListingPanels {
  constructor(refresh) {
    Object.assign(this, { refresh, panels: new Map() });
  }

  show(listings) {
    const panelOf = ({ key }) => this.panels.get(key) ?? new Panel(key, this.refresh);
    this.panels = new Map(listings.map((listing) => [listing.key, panelOf(listing)]));
    keepRows(byId("listings"), listings, ({ key }) => key, (listing) => panelOf(listing).section);
    for (const listing of listings) panelOf(listing).show(listing);
    refill(byId("listing-links"), [...this.panels.keys()], (keys) =>
      keys.map((key) => el("a", { href: `#listing-${key}` }, key)),
    );
  }

  disable() {
    for (const button of byId("listings").querySelectorAll("button")) button.disabled = true;
  }
}

class Panel {
  constructor(key, refresh) {
    Object.assign(this, { key, refresh, targets: new WeakMap(), title: el("h2"), head: el("tr"), body: el("tbody") });
    this.note = el("span.quiet", { role: "status" });
    this.error = el("p.footnote.error");
    this.footnote = el("p.footnote");
    const table = el("table", {}, el("thead", {}, this.head), this.body);
    this.scroller = el("div.scrolling", { tabindex: 0, role: "group", "aria-label": key }, table);
    this.section = el(
      "section.card.listing",
      { id: `listing-${key}` },
      el("div.heading", {}, this.title, this.note),
      [this.scroller, this.error, this.footnote],
    );
  }

  show(listing) {
    if (this.body.querySelector("button:active")) return; // The row must not change under a press.
    const { title, columns, rows, actions, reading, error } = listing;
    const focused = this.body.contains(document.activeElement) && document.activeElement;
    setText(this.title, title);
    setText(this.error, error ? `The listing failed: ${error}` : "");
    setText(this.footnote, footnote(listing));
    refill(this.head, [columns, actions], () => [
      columns.map((column) => el("th", { scope: "col" }, column)),
      actions.length > 0 && el("th.actions", { scope: "col" }, el("span.unseen", {}, "Actions")),
    ]);
    const keys = rowKeys(rows).map((key) => JSON.stringify([columns, actions]) + key);
    const drawn = keepRows(this.body, keys, (key) => key, () => this.makeRow(columns, actions));
    rows.forEach((cells, index) => {
      const row = drawn.get(keys[index]);
      this.targets.set(row, { reading, row: index, name: cells[0] ?? "" });
      updateRow(row, cells);
    });
    this.head.hidden = !rows.length;
    // A row that moves loses the focus. That of a row that has gone must not pass to another row's button.
    if (focused && focused !== document.activeElement) {
      (focused.isConnected ? focused : this.scroller).focus({ preventScroll: true });
    }
  }

  makeRow(columns, actions) {
    const button = (label, index) =>
      el("button", { type: "button", click: ({ currentTarget }) => this.act(currentTarget, index) }, label);
    return el(
      "tr",
      {},
      columns.map((column) => el("td", { "data-column": column })),
      actions.length > 0 && el("td.actions", {}, el("div.group", { role: "group" }, actions.map(button))),
    );
  }

  /** The server keeps the reading that the row was drawn from, so later changes to the rows do not matter. */
  async act(button, action) {
    if (button.ariaDisabled) return; // Not `disabled`, which would take the focus away.
    button.ariaDisabled = "true";
    const { reading, row, name } = this.targets.get(button.closest("tr"));
    const what = `${button.textContent} ${name}`;
    this.tell(`${what}…`);
    try {
      const { result } = await ask("POST", "/listing", { key: this.key, reading, row, action });
      this.tell(result || `${what}: done.`);
    } catch (error) {
      if (error.name === "TimeoutError") this.tell(`${what} has not ended yet, and goes on in the app.`);
      else this.tell(`${what} did not work: ${error.message}`, true);
    }
    button.ariaDisabled = null;
    this.refresh();
  }

  tell(text, isError = false) {
    this.note.className = isError ? "error" : "quiet";
    setText(this.note, text);
  }
}

/** A row is known by as few of its first cells as tell the rows apart, so that it stays while the rest change. */
function rowKeys(rows) {
  for (let width = 1; width <= rows[0]?.length; width++) {
    const keys = rows.map((cells) => JSON.stringify(cells.slice(0, width)));
    if (new Set(keys).size === keys.length) return keys;
  }
  return rows.map((cells, index) => JSON.stringify([cells, index]));
}

function updateRow(row, cells) {
  cells.forEach((text, index) => {
    setText(row.cells[index], text);
    row.cells[index].classList.toggle("long", text.length > LONG_CELL);
  });
  row.querySelector(".group")?.setAttribute("aria-label", cells[0] ?? "");
  for (const button of row.querySelectorAll("button")) button.disabled = false;
}

function footnote({ rows, reading, error, slow, more_rows: moreRows, more_columns: moreColumns }) {
  if (!reading && !error) return slow ? "The plugin has not answered yet." : "Loading…";
  return [
    reading && !rows.length && "Nothing to list.",
    moreRows !== 0 && `And ${moreRows ? counted(moreRows, "more row") : "more rows"}.`,
    moreColumns > 0 && `And ${counted(moreColumns, "more column")}.`,
    slow && "The plugin is slow to answer, so this may be out of date.",
  ].filter(Boolean).join(" ");
}
