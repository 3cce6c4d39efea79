// Adds keys, and keeps the item on the screen when an answer cannot be sent. The forms work without this.
"use strict";

const NOT_SAVED = "Nothing was saved, as far as this page can tell. Check your connection, then try again. " +
  "No answer counts twice.";
const TIMEOUT_MS = 15000;
const POLL_MS = 3000;

const find = (selector) => document.querySelector(selector);
const focusStart = () => find("h1").focus({ preventScroll: true }); // A screen reader goes on from there.
const isBusy = () => find("#task").hasAttribute("aria-busy");

async function fetchPage(options) {
  const response = await fetch(location.pathname, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

function show(page) {
  const task = page.querySelector("#task");
  if (find("#instructions")?.open === false) task.querySelector("#instructions")?.removeAttribute("open");
  find("#task").replaceWith(task);
  find("#alert").textContent = page.querySelector("#alert").textContent;
  history.replaceState(null, "", location.pathname);
  scrollTo(0, 0);
  focusStart();
}

async function send(form, button) {
  const task = find("#task");
  task.setAttribute("aria-busy", "true");
  button?.classList.add("chosen");
  find("#alert").textContent = "";
  try {
    const page = await fetchPage({ method: "POST", body: new URLSearchParams(new FormData(form, button)) });
    if (page.querySelector("#task")) {
      show(page);
    } else {
      const [heading, advice] = page.querySelector("main").children;
      find("#alert").textContent = `${heading.textContent}. ${advice.textContent}`;
    }
  } catch {
    find("#alert").textContent = NOT_SAVED;
  }
  task.removeAttribute("aria-busy");
  button?.classList.remove("chosen");
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!isBusy()) send(event.target, event.submitter);
});

document.addEventListener("click", (event) => {
  if (!event.target.closest("#skip > summary")) return;
  event.preventDefault();
  if (find("#skip").toggleAttribute("open")) find("input[name=reason]").focus();
});

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && find("#skip[open]")) {
    find("#skip").open = false;
    focusStart();
  }
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.name === "reason") return;
  if (/^[-.0-9]$/.test(event.key)) find("input[name=label]")?.focus();
  const control = find(`[aria-keyshortcuts="${CSS.escape(event.key.toLowerCase())}"]`);
  if (!control) return;
  event.preventDefault();
  if (!event.repeat) control.click(); // A key that is held down answers one item.
});

async function waitForItems() {
  const task = find("#task[data-waiting]");
  const page = task && !isBusy() && (await fetchPage().catch(() => null));
  const fresh = page?.querySelector?.("#task");
  if (fresh && task.isConnected && !isBusy() && fresh.textContent !== task.textContent) show(page);
  setTimeout(waitForItems, POLL_MS);
}

setTimeout(waitForItems, POLL_MS);
