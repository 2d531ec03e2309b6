// Fields that apply only after some choice. `data-when="field=a b|other=c"` shows an element while
// either field has one of its values. `data-if` does the same among the fields of its own row.

function holds(scope, condition) {
  const [name, values] = condition.split("=");
  const field = scope.elements?.[name] ?? scope.querySelector(`[name=${name}]`);
  return values.split(" ").includes(field.type === "checkbox" && !field.checked ? "" : field.value);
}

/** What `data-when` hides is not sent. What `data-if` hides is, so that rows stay aligned. */
export function showWhatApplies(form) {
  for (const part of form.querySelectorAll("[data-when], [data-if]")) {
    const { when, if: inRow } = part.dataset;
    const scope = when ? form : part.closest(".row");
    part.hidden = !(when ?? inRow).split("|").some((condition) => holds(scope, condition));
  }
  for (const field of form.querySelectorAll("input, select, textarea")) {
    field.disabled = Boolean(field.closest("[data-when][hidden]"));
  }
}
