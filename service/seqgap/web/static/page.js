// A page that keeps itself up to date, with its buttons to print, copy, end and archive.
import { follow } from "./live.js";
import { send } from "./send.js";

const live = document.getElementById("live");
const server = new URL(document.body.dataset.root, location.href).href.slice(0, -1);

/** Behind a proxy, only the browser knows the server's address. */
function readdress(part) {
  for (const snippet of part.querySelectorAll("[data-snippet]")) {
    const code = snippet.querySelector("pre");
    code.textContent = code.textContent.replaceAll(snippet.dataset.snippet, () => server);
  }
}

live.addEventListener("click", async (event) => {
  const button = event.target;
  const { post, confirm: question } = button.dataset;
  if ("print" in button.dataset) print();
  if ("copy" in button.dataset) {
    const code = button.parentElement.querySelector("pre");
    getSelection().selectAllChildren(code);
    // Without https there is no clipboard, and the lines are left selected.
    await navigator.clipboard?.writeText(code.textContent);
    button.textContent = navigator.clipboard ? "Copied" : "Selected";
  }
  if (question && !confirm(question)) return event.preventDefault();
  if (post) {
    const place = document.getElementById("managed");
    const { api, query = "" } = live.dataset;
    if (await send(`${api}/${post}${query}`, null, place, button)) location.reload();
  }
});

// A form with `data-send` is posted in place, and its reply is shown in the element of that id.
live.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.send) return;
  event.preventDefault();
  const body = new URLSearchParams(new FormData(form));
  const place = document.getElementById(form.dataset.send);
  if (await send(form.action, body, place, form.querySelector("button"))) form.reset();
});

readdress(live);
follow(live, readdress);
