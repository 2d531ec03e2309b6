// Keeps a page current: a long poll on the status, then the page again when it changes.
import { parse } from "./send.js";

const WAIT_SECONDS = 20;
const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

/** Makes `old` like `fresh` in place, so that focus, scrolling and typed text survive. */
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.hasAttribute("data-keep") || old.isEqualNode(fresh)) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  const [had, wanted] = [[...old.childNodes], [...fresh.childNodes]];
  wanted.forEach((child, at) => (had[at] ? morph(had[at], child) : old.append(child)));
  had.slice(wanted.length).forEach((child) => child.remove());
}

async function get(url, headers = {}) {
  // A connection that dies silently would otherwise look like a quiet test.
  const signal = AbortSignal.timeout((WAIT_SECONDS + 10) * 1000);
  const reply = await fetch(url, { headers, signal, cache: "no-store" });
  if (!reply.ok && reply.status !== 304) throw reply;
  return reply;
}

/** Waits for a change in `api`. Gives its new ETag, and whether the page is out of date. */
async function poll({ api, query = "?", version }, etag) {
  const reply = await get(`${api}${query}&wait=${WAIT_SECONDS}`, etag ? { "If-None-Match": etag } : {});
  return [reply.headers.get("ETag"), reply.ok && (await reply.json()).version !== Number(version)];
}

/**
 * `prepare` is given each new copy of the element before it is shown. With `data-every`, the page
 * is fetched that many seconds apart, since what it shows can change without a new version.
 */
export async function follow(live, prepare) {
  const notice = document.getElementById("connection");
  let etag = null;
  let heard = new Date();
  while (live.dataset.live) {
    await sleep(1000 * (live.dataset.every ?? 0));
    // Each look at the results is audited, so a tab that nobody sees takes none.
    while (document.hidden) await sleep(250);
    let pause = 1000;
    try {
      let stale = true;
      if (!live.dataset.every) [etag, stale] = await poll(live.dataset, etag);
      if (stale) {
        const started = performance.now();
        const page = parse(await (await get(location.href)).text());
        const fresh = page.getElementById("live");
        prepare(fresh);
        morph(live, fresh);
        document.title = page.title;
        // A page that is costly to make is asked for less often.
        pause = Math.max(pause, 3 * (performance.now() - started));
      }
      [heard, notice.textContent] = [new Date(), ""];
    } catch (failure) {
      const since = `This page is as of ${heard.toLocaleTimeString()}.`;
      if (failure.status === 401) {
        notice.textContent = `You are signed out. ${since} Reload to sign in.`;
        return;
      }
      if (!notice.textContent) notice.textContent = `Lost the server. ${since} Trying again…`;
      etag = null;
    }
    await sleep(pause);
  }
}
