// The forms for a new experiment and a new session: rows, dependent fields and the duration.
import { showWhatApplies } from "./fields.js";
import { say, send } from "./send.js";

const form = document.getElementById("new");
const [rows, planning, duration, estimate] = ["rows", "planning", "duration", "estimate"].map(
  (id) => document.getElementById(id),
);
const blankRow = rows.lastElementChild.cloneNode(true);
const body = () => new URLSearchParams(new FormData(form));
let timer;

function addRow(after) {
  const row = blankRow.cloneNode(true);
  after.after(row);
  return row;
}

async function plan() {
  clearTimeout(timer);
  if (estimate.ariaDisabled) return;
  const asked = body();
  say(duration, "Simulating the test…");
  duration.classList.remove("stale");
  await send(planning.dataset.action, asked, duration, estimate);
  if (String(asked) !== String(body())) changed();
}

/** An estimate is marked as out of date at once, and made again when the form is complete. */
function changed() {
  showWhatApplies(form);
  duration.classList.toggle("stale", duration.hasChildNodes());
  clearTimeout(timer);
  const filled = (field) => field.value.trim();
  const shown = (field) => !field.closest("[hidden]");
  const baselines = [...form.querySelectorAll("[name^=baseline]")].filter(shown);
  const named = [...rows.querySelectorAll("[data-names]:enabled")].some(filled);
  if (named && baselines.every(filled) && form.matches(":valid")) timer = setTimeout(plan, 700);
}

/** Fills in what follows from a choice: a known experiment's variants, or the better side. */
function suggest({ target }) {
  const { elements } = form;
  const known = [...(target.list?.options ?? [])].find((each) => each.value === target.value);
  if (target.name === "key" && known) {
    elements.control.value = known.dataset.control;
    elements.variants.value = known.dataset.variants;
  }
  if (target.name === "event") {
    for (const field of target.closest(".row").querySelectorAll("[data-property]")) {
      field.setAttribute("list", `${field.dataset.property}-${known?.dataset.number}`);
    }
  }
  const side = target.closest(".row")?.querySelector("[data-lower]");
  if (target === side) delete side.dataset.lower; // the user's own choice stands
  else if (side && ["event", "property"].includes(target.name)) {
    const names = [...target.closest(".row").querySelectorAll("[name=event], [name=property]")];
    const lower = new RegExp(side.dataset.lower, "i");
    side.value = names.some((field) => lower.test(field.value)) ? "down" : "up";
  }
  if (target.name === "direction" && elements.better && target.value !== "either") {
    elements.better.value = ["up", "not_lower"].includes(target.value) ? "higher" : "lower";
  }
}

form.addEventListener("input", suggest);
form.addEventListener("input", changed);
estimate.addEventListener("click", () => form.reportValidity() && plan());

for (const button of form.querySelectorAll("[data-add]")) {
  button.addEventListener("click", () => {
    const row = addRow(rows.lastElementChild);
    if (button.dataset.add) row.querySelector("[name=role]").value = button.dataset.add;
    row.querySelector("input").focus();
    showWhatApplies(form);
  });
}

rows.addEventListener("click", ({ target }) => {
  if (!("remove" in target.dataset)) return;
  const row = target.closest(".row");
  const next = row.nextElementSibling ?? row.previousElementSibling ?? addRow(row);
  row.remove();
  next.querySelector("input").focus();
  changed();
});

rows.addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text").trim();
  if (!event.target.matches("[name=id][data-names]") || !/[\t\n]/.test(text)) return;
  event.preventDefault();
  let row = null;
  for (const line of text.split(/[\r\n]+/)) {
    row = row ? addRow(row) : event.target.closest(".row");
    const [name, weight] = line.split("\t");
    row.querySelector("[name=id]").value = name.trim();
    // As text, so that a weight which is not a number is refused rather than dropped.
    if (weight) Object.assign(row.querySelector("[name=weight]"), { type: "text", value: weight });
  }
  changed();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(timer);
  const refusal = document.getElementById("refusal");
  send(form.action, body(), refusal, form.querySelector("button.primary"));
});

// After going back, the browser restores the fields only as the page is shown.
addEventListener("pageshow", () => showWhatApplies(form));
showWhatApplies(form);
