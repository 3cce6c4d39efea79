// Keeps the overview up to date, by replacing the parts that have changed.
"use strict";

const POLL_MS = 2000;
const PARTS = "main > [id]:not(#saved)";
const shown = new Map([...document.querySelectorAll(PARTS)].map((part) => [part.id, part.outerHTML]));

// A list must not move under the pointer, nor lose what was typed into it.
const isInUse = (part) => part.querySelector("button:hover, button:focus, a:focus, input:focus");

function update(page) {
  for (const fresh of page.querySelectorAll(PARTS)) {
    const part = document.getElementById(fresh.id);
    if (fresh.outerHTML === shown.get(fresh.id) || isInUse(part)) continue;
    shown.set(fresh.id, fresh.outerHTML);
    const hadFocus = part.contains(document.activeElement);
    if (part.querySelector("details[open]")) fresh.querySelector("details")?.setAttribute("open", "");
    part.replaceWith(fresh);
    if (hadFocus) fresh.querySelector("summary")?.focus({ preventScroll: true });
  }
}

async function poll() {
  let problem = "";
  try {
    const response = await fetch(location.pathname);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.ok) update(page);
    else problem = page.querySelector("main p").textContent;
  } catch {
    problem = "The server does not answer.";
  }
  const text = problem && `This page is not up to date. ${problem}`;
  const alert = document.getElementById("alert");
  if (alert.textContent !== text) alert.textContent = text;
  setTimeout(poll, POLL_MS);
}

setTimeout(poll, POLL_MS);
