// The upload page. The file stays in the browser, and is sent again whenever a field changes.
import { parse, say } from "./send.js";

const MOST_BYTES = 32 * 1024 * 1024;
const form = document.getElementById("upload");
const [file, columns, reading] = ["file", "columns", "reading"].map((id) =>
  document.getElementById(id),
);
let latest = 0;

/** Leaves out what is said of metrics that are not ticked, as a table can have hundreds. */
function fields() {
  const all = new FormData(form);
  const ticked = all.getAll("metric");
  const wanted = ([name]) => !name.includes(".") || ticked.includes(name.replace(/^\w+\./, ""));
  return new URLSearchParams([...all].filter((pair) => pair[1] && wanted(pair)));
}

/** Without the guesses, so that the server makes them again. */
function fresh(...kept) {
  const lasting = [...form.querySelectorAll("[data-lasting]"), ...kept];
  return new URLSearchParams(lasting.map((field) => [field.name, field.value]));
}

function redraw(part) {
  const [open, focused] = [columns.querySelector("details")?.open, document.activeElement.name];
  columns.replaceChildren(...part.childNodes);
  columns.querySelector("details").open = open;
  if (focused) [...form.elements].findLast((field) => field.name === focused)?.focus();
}

async function post(path, query, withColumns) {
  const turn = ++latest;
  reading.inert = true;
  if (!reading.hasChildNodes()) say(reading, "Reading the file…");
  try {
    const reply = await fetch(`${form.action}${path}?${query}`, { method: "POST", body: file.files[0] });
    const page = parse(await reply.text());
    if (reply.redirected) return location.assign(reply.url);
    if (turn !== latest) return;
    const [outcome, error] = [page.getElementById("reading"), page.querySelector("[data-reply]")];
    if (withColumns && page.getElementById("columns")) redraw(page.getElementById("columns"));
    if (outcome || error) reading.replaceChildren(...(outcome?.childNodes ?? [error]));
    else if (reply.status === 401) say(reading, "You are signed out. Reload to sign in.", "problem");
    else say(reading, `The server answered with the error ${reply.status}.`, "problem");
  } catch {
    if (turn !== latest) return;
    say(reading, "The file could not be sent. Check the connection, and choose it again.", "problem");
  }
  reading.inert = false;
}

function choose() {
  latest++;
  columns.replaceChildren();
  reading.replaceChildren();
  const [chosen] = file.files;
  if (!chosen) return;
  if (chosen.size > MOST_BYTES) {
    reading.inert = false;
    return say(reading, "This file is over 32 MiB. Zip it, or save it as Parquet.", "problem");
  }
  const query = fresh();
  query.set("name", chosen.name.replace(/(\.\w{1,7})+$/, "").slice(0, 200));
  post("/preview", query, true);
}

form.addEventListener("change", ({ target }) => {
  if (target === file) choose();
  else if ("guess" in target.dataset) post("/preview", fresh(target), true);
  else if (!["name", "consent", "upload_name"].includes(target.name)) {
    post("/preview", fields(), "redraw" in target.dataset);
  }
});

reading.addEventListener("click", ({ target }) => {
  if (target.dataset.answer) post("/preview", `${fields()}&${target.dataset.answer}`, true);
});

// Enter in a field must not record the table before its new reading has been seen.
columns.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("input")) return;
  event.preventDefault();
  event.target.blur();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!reading.inert && file.files.length) post("", fields(), false);
});
