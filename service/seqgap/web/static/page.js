// A page that keeps itself up to date, with its buttons to print, copy, end and archive.
import { follow } from "./live.js";
import { send } from "./send.js";

const live = document.getElementById("live");
const server = new URL(document.body.dataset.root, location.href).href.slice(0, -1);

/** Behind a proxy, only the browser knows the server's address. */
function readdress(part) {
  for (const snippet of part.querySelectorAll("[data-snippet]")) {
    const code = snippet.querySelector("pre");
    code.textContent = code.textContent.replace(snippet.dataset.snippet, () => server);
  }
}

live.addEventListener("click", async ({ target: button }) => {
  const { post, confirm: question } = button.dataset;
  if ("print" in button.dataset) print();
  if ("copy" in button.dataset) {
    const code = button.parentElement.querySelector("pre");
    getSelection().selectAllChildren(code);
    // Without https there is no clipboard, and the lines are left selected.
    await navigator.clipboard?.writeText(code.textContent);
    button.textContent = navigator.clipboard ? "Copied" : "Selected";
  }
  if (post && confirm(question)) {
    const place = document.getElementById("managed");
    if (await send(`${live.dataset.api}/${post}`, null, place, button)) location.reload();
  }
});

readdress(live);
follow(live, readdress);
